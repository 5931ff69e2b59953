"""Reads and writes JPEG files, including the further views, previews and gain maps of an MPO."""

import io
import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import ImageOps, JpegImagePlugin

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._images.io.formats.pillow_pages import as_image, read_page, save, xmp_option
from cure_torch._images.io.formats.previews import name_trailer, photoshop_without_previews
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page

HOLDS = Holds(("grey", "rgb", "cmyk"), ("uint8",), metadata=("icc", "exif", "dpi"))

_APP2, _APP13 = b"\xff\xe2", b"\xff\xed"  # The second holds captions and credits.
_INDEX = b"MPF\0"  # Begins the segment that lists the pictures.
_ENTRIES = 0xB002
_PREVIEW = 1  # The class of a picture in that list.
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd8\xff]")  # One that ends a scan or begins a segment.


class _Native(NamedTuple):
    """How a picture was stored.

    options: Pillow's, for re-encoding it.
    content: Its bytes, if it is to stay as it is.
    is_preview: It is made again from the first picture.
    """

    options: dict[str, Any]
    content: bytes | None = None
    is_preview: bool = False


def read(file: BinaryIO, options: Options) -> list[Page]:
    content = file.read()
    first = _read_picture(content, options)
    pages, end = [first], _end_of_picture(content)
    base, entries = _index(content)
    for entry in entries[1:]:
        kind, size, offset = struct.unpack_from(_byte_order(content, base) + "III", content, entry)
        picture = content[base + offset : base + offset + size]
        if not picture.startswith(
            b"\xff\xd8"
        ):  # Editors often keep the list and drop the pictures.
            pages = [first]
            break
        page, end = _read_picture(picture, options), max(end, base + offset + size)
        if kind >> 16 & 0xFF == _PREVIEW:
            page = replace(page, role="other", native=page.native._replace(is_preview=True))
        elif _have_one_aspect(page, first):
            page = replace(page, role="copy", orientation=first.orientation)
        else:
            page = replace(page, role="other", native=_Native({}, picture))
        pages.append(page)
    return [replace(first, lost=name_trailer(content[end:])), *pages[1:]]


def _have_one_aspect(page: Page, first: Page) -> bool:
    height, width = page.pixels.shape[:2]
    return bool(abs(height * first.pixels.shape[1] / first.pixels.shape[0] - width) < 2)


def _end_of_picture(content: bytes) -> int:
    """Return where the first picture ends. It walks the segments, as metadata may hold pictures."""
    at = 2
    while marker := _MARKER.search(content, at):
        if marker[0] == b"\xff\xd9":
            return marker.end()
        at = marker.end() + int.from_bytes(content[marker.end() : marker.end() + 2])
    return len(content)


def _read_picture(content: bytes, options: Options) -> Page:
    image = JpegImagePlugin.JpegImageFile(io.BytesIO(content))
    captions = [body for marker, body in image.applist if marker == "APP13"]
    # Re-encoding with the file's own tables changes the known pixels least, and keeps its size.
    encoding = {
        "qtables": image.quantization,
        "subsampling": JpegImagePlugin.get_sampling(image),
        "extra": b"".join(_segment(_APP13, photoshop_without_previews(body)) for body in captions),
        "index": _segment(_APP2, _INDEX + image.info["mp"]) if "mp" in image.info else b"",
    }
    encoding |= {key: image.info[key] for key in ("progressive", "comment") if key in image.info}
    return read_page(image, "jpeg", _Native(encoding | xmp_option(image)), options, lossy=True)


def metadata(pages: list[Page]) -> Metadata:
    options = pages[0].native.options
    names = {"comment": "its comment", "xmp": "its XMP metadata", "extra": "its captions"}
    return {name: options.get(key) or None for key, name in names.items()}


def write(pages: list[Page]) -> bytes:
    if pages[0].format != "jpeg":
        return _encode(pages[0].at_full_range(), {"quality": 95, "subsampling": 0})
    pictures = []
    for page in pages:
        options = dict(page.native.options)
        index = options.pop("index", b"")
        if index and len(pages) > 1:
            options["extra"] += index
        current = _preview_of(pages[0], page) if page.native.is_preview else page
        pictures.append(page.native.content or _encode(current, options))
    return _join(pictures)


def _preview_of(first: Page, old: Page) -> Page:
    height, width = old.pixels.shape[:2]
    small = ImageOps.pad(as_image(first.pixels, first.colour), (width, height))
    return replace(old, pixels=np.atleast_3d(np.asarray(small)), colour=first.colour)


def _encode(page: Page, options: dict[str, Any]) -> bytes:
    return save(as_image(page.pixels, page.colour), "JPEG", page, optimize=True, **options)


def _join(pictures: list[bytes]) -> bytes:
    """Put the pictures in a row, with their new sizes and places in the list of the first."""
    content, start = bytearray(b"".join(pictures)), 0
    base, entries = _index(pictures[0])
    for picture, entry in zip(pictures, entries, strict=False):
        layout = _byte_order(pictures[0], base) + "II"
        struct.pack_into(layout, content, entry + 4, len(picture), max(start - base, 0))
        start += len(picture)
    return bytes(content)


def _index(content: bytes) -> tuple[int, list[int]]:
    """Return where the list of pictures begins, and where each one's entry does."""
    info = JpegImagePlugin.JpegImageFile(io.BytesIO(content)).info
    if "mp" not in info:
        return 0, []
    base = content.index(_INDEX + info["mp"]) + len(_INDEX)
    order = _byte_order(content, base)
    try:
        (directory,) = struct.unpack_from(order + "4xI", info["mp"])
        (count,) = struct.unpack_from(order + "H", info["mp"], directory)
        for at in range(directory + 2, directory + 2 + 12 * count, 12):
            tag, size, offset = struct.unpack_from(order + "H2xII", info["mp"], at)
            if tag == _ENTRIES and offset + size <= len(info["mp"]):
                return base, list(range(base + offset, base + offset + size, 16))
    except struct.error:  # Viewers ignore a damaged list, and so do we.
        pass
    return 0, []


def _byte_order(content: bytes, base: int) -> str:
    return "<" if content[base : base + 2] == b"II" else ">"


def _segment(marker: bytes, body: bytes) -> bytes:
    return marker + struct.pack(">H", len(body) + 2) + body
