"""Pages to and from Pillow, for the formats of at most 8 bits, which are safe with it.

Their plug-ins are opened directly: `Image.open` has a pixel limit of its own, in a global.
"""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from cure_torch._core.options import Options
from cure_torch._core.volume import Colour, Pixels
from cure_torch._images.io.formats.exif import HEADER, orientation_of
from cure_torch._images.io.formats.previews import exif_without_previews, xmp_without_previews
from cure_torch._images.io.page import Page, check_size, peak_of
from cure_torch._images.io.palette import Palette


def read_page(
    image: Image.Image, name: str, native: Any, options: Options, lossy: bool = False
) -> Page:
    """Decode an open file. If it has a palette, that becomes the page's `native`."""
    check_size(image.width * image.height, options.max_pixels)
    page = as_page(image)
    return replace(page, format=name, native=page.native or native, lossy=lossy)


def as_page(image: Image.Image) -> Page:
    """Return an image of any mode as a page, whose `native` is its palette or None."""
    pixels, palette = np.array(image), None
    if image.mode == "1":
        pixels = pixels.view(np.uint8) > 0  # Pillow's true is the byte 255.
    elif image.mode == "P":
        palette = Palette(_palette_table(image), pixels)
        pixels = palette.table[pixels]
    pixels = np.atleast_3d(pixels)
    colour: Colour = "grey" if pixels.shape[2] < 3 else "rgb"
    exif = HEADER + image.info["exif"].removeprefix(HEADER) if image.info.get("exif") else None
    dpi = image.info.get("dpi", (0, 0))
    return Page(
        pixels,
        native=palette,
        colour="cmyk" if image.mode == "CMYK" else colour,
        peak=peak_of(pixels.dtype),
        alpha=image.mode != "CMYK" and pixels.shape[2] in (2, 4),
        lossy=image.format in ("JPEG", "MPO", "AVIF"),
        orientation=orientation_of(exif),
        icc=image.info.get("icc_profile"),
        exif=exif_without_previews(exif),
        dpi=(float(dpi[0]), float(dpi[1])) if min(dpi) > 0 else None,
    )


def _palette_table(image: Image.Image) -> Pixels:
    """Return the colours of a palette, with their alpha if any is transparent."""
    count = max(len(image.getpalette() or ()) // 3, int(np.asarray(image).max()) + 1)
    swatch = image.resize((count, 1))
    swatch.putdata(range(count))
    return np.array(swatch.convert("RGBA" if image.has_transparency_data else "RGB"))[0]


def xmp_option(image: Image.Image) -> dict[str, bytes]:
    """Return what makes Pillow write an image's XMP again."""
    return {"xmp": xmp_without_previews(image.info.get("xmp", b""))}


def as_image(pixels: Pixels, colour: Colour) -> Image.Image:
    if colour == "cmyk":
        return Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    return Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))


def save(image: Image.Image, name: str, page: Page, **options: Any) -> bytes:
    metadata = {"icc_profile": page.icc, "exif": page.exif, "dpi": page.dpi}
    content = io.BytesIO()
    image.save(content, name, **{key: value for key, value in metadata.items() if value}, **options)
    return content.getvalue()
