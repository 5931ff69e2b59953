"""AVIF. Pillow holds its metadata, but only 8 bits; imagecodecs reads the deeper ones."""

import io
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin

from cure_torch._core.options import Options
from cure_torch._images.io.formats.pillow_pages import as_image, read_page, save, xmp_option
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page

HOLDS = Holds(("grey", "rgb"), ("uint8",), alpha=True, metadata=("icc", "exif"))

_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20  # Flags in the third byte of the codec's configuration.


def read(file: BinaryIO, options: Options) -> list[Page]:
    content = file.read()
    image = AvifImagePlugin.AvifImageFile(io.BytesIO(content))
    if image.n_frames > 1:
        raise ValueError("animated AVIF is not supported. Save its frames as separate files.")
    page = read_page(image, "avif", xmp_option(image), options, lossy=True)
    flags = content[content.index(b"av1C") + 6]
    if not flags & _HIGH_DEPTH:
        return [page]
    pixels = np.atleast_3d(imagecodecs.avif_decode(content))
    return [
        replace(
            page,
            pixels=pixels,
            colour="grey" if pixels.shape[2] < 3 else "rgb",
            peak=4095 if flags & _TWELVE_BITS else 1023,
            format=None,  # Only 8 bits can be written.
        )
    ]


def write(pages: list[Page]) -> bytes:
    page = pages[0].at_full_range()
    options = page.native if page.format == "avif" else {}
    return save(as_image(page.pixels, page.colour), "AVIF", page, quality=90, **options)
