"""Reads and writes BMP files."""

from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, Image

from cure_torch._core.options import Options
from cure_torch._images.io.formats.pillow_pages import as_image, read_page, save
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page

HOLDS = Holds(("grey", "rgb"), ("uint8",), alpha=True, metadata=("dpi",))


def read(file: BinaryIO, options: Options) -> list[Page]:
    return [read_page(BmpImagePlugin.BmpImageFile(file), "bmp", None, options)]


def write(pages: list[Page]) -> bytes:
    page = pages[0] if pages[0].format == "bmp" else pages[0].at_full_range()
    pixels = page.displayed()  # BMP has no orientation tag.
    if page.alpha:  # Pillow would write the alpha where no reader looks for it.
        rgba = pixels[..., [0, 0, 0, 1]] if page.colour == "grey" else pixels
        return bytes(imagecodecs.bmp_encode(np.ascontiguousarray(rgba)))
    if page.format == "bmp" and page.native is not None:
        image = Image.fromarray(page.native.match(pixels))
        image.putpalette(page.native.table.tobytes())
        return save(image, "BMP", page)
    return save(as_image(pixels, page.colour), "BMP", page)
