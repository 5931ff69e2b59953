"""Reads and writes WebP files."""

import struct
from typing import BinaryIO

from PIL import WebPImagePlugin

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._images.io.formats.pillow_pages import as_image, read_page, save, xmp_option
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page, check_size

HOLDS = Holds(("grey", "rgb"), ("uint8",), alpha=True, metadata=("icc", "exif"))


def read(file: BinaryIO, options: Options) -> list[Page]:
    lossy = _is_lossy(file, options.max_pixels)
    file.seek(0)
    image = WebPImagePlugin.WebPImageFile(file)
    if image.n_frames > 1:
        raise ValueError("animated WebP is not supported. Save its frames as separate files.")
    return [read_page(image, "webp", xmp_option(image), options, lossy)]


def _is_lossy(file: BinaryIO, max_pixels: int) -> bool:
    """Return whether the file is lossy, and check its size before the decoder allocates it."""
    file.seek(12)
    while len(head := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name in (b"VP8 ", b"VP8L"):
            return bool(name == b"VP8 ")
        body = file.read(size + size % 2)
        if name == b"VP8X":
            width, height = (int.from_bytes(body[at : at + 3], "little") + 1 for at in (4, 7))
            check_size(width * height, max_pixels)
    return False


def metadata(pages: list[Page]) -> Metadata:
    return {"its XMP metadata": pages[0].native["xmp"] or None}


def write(pages: list[Page]) -> bytes:
    page = pages[0].at_full_range()
    options = page.native if page.format == "webp" else {}
    lossless = not (page.format == "webp" and page.lossy)
    image = as_image(page.pixels, page.colour)
    return save(image, "WEBP", page, lossless=lossless, quality=90, exact=True, **options)
