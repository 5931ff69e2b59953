"""HEIC, as phones write it. The library turns the pixels upright as it reads them."""

import io
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from cure_torch._core.options import Options
from cure_torch._images.io.formats.previews import exif_without_previews
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page, check_size

HOLDS = Holds(("grey", "rgb"), ("uint8",), alpha=True, metadata=("icc", "exif"))

_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
# On a phone's photograph this loses little, and gives about the phone's own file size.
_ENCODING = {"quality": 60, "enc_params": {"preset": "superfast"}}


def read(file: BinaryIO, options: Options) -> list[Page]:
    images = pillow_heif.open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    check_size(sum(image.size[0] * image.size[1] for image in images), options.max_pixels)
    return [_read_image(image) for image in images]


def _read_image(image: Any) -> Page:
    pixels = np.atleast_3d(np.array(image))[:, : image.size[0]]
    info = dict(image.info)
    pillow_heif.set_orientation(info)
    info["exif"] = exif_without_previews(info.get("exif"))
    has_maps = info.pop("depth_images", None) or info.pop("aux", None)
    return Page(
        pixels,
        "heic",
        info,
        colour="grey" if pixels.shape[2] < 3 else "rgb",
        peak=2 ** info["bit_depth"] - 1,
        alpha=pixels.shape[2] in (2, 4),
        lossy=True,
        icc=info.get("icc_profile"),
        exif=info.get("exif"),
        role="image" if info["primary"] else "other",
        lost=("its depth and gain maps",) if has_maps else (),
    )


def write(pages: list[Page]) -> bytes:
    images = pillow_heif.HeifFile()
    for page in pages:
        pixels = page.at_full_range().pixels
        mode = _MODES[pixels.shape[2]] + (";16" if pixels.itemsize > 1 else "")
        image = images.add_frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
        if page.format == "heic":
            image.info.update(page.native)
        else:
            image.info.update(icc_profile=page.icc, exif=page.exif)
    content = io.BytesIO()
    images.save(content, **_ENCODING)
    return content.getvalue()
