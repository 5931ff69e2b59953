"""EXIF in a TIFF, where it is spread over the page's own tags and two directories beside them.

tifffile cannot write such directories. So it writes a placeholder tag for each, and Pillow's
serialiser then appends the directory.
"""

import io
import struct
from typing import Any, BinaryIO

import tifffile
from PIL import Image, TiffImagePlugin

from cure_torch._images.io.formats.exif import ORIENTATION

_DIRECTORIES = (34665, 34853)  # EXIF and GPS. A placeholder's code is 1 less, so it sorts alike.
_INTEROPERABILITY = 40965
_BIGTIFF = 43  # The version in the file's header.
_TEXTS = (271, 272, 306, 315, 33432)  # Make, model, date, artist, copyright.


def extract(file: BinaryIO, page_offset: int) -> bytes | None:
    """Return a page's EXIF as the block that other formats embed, or None if it has none."""
    source, block = Image.Exif(), Image.Exif()
    file.seek(0)
    head = file.read(4)
    source.endian = "<" if head[:2] == b"II" else ">"
    source.bigtiff = _BIGTIFF in head[2:]
    try:
        source.load_from_fp(file, page_offset)
        block.update({code: source[code] for code in (ORIENTATION, *_TEXTS) if code in source})
        block.update(_directories(source))
        return block.tobytes() if block else None
    except Exception:  # Pillow's parser raises all sorts on damaged directories.
        return None


def main_tags(block: bytes | None) -> list[tuple[Any, ...]]:
    """Return the entries that belong among the page's own tags, as tifffile's `extratags`."""
    exif = _parse(block)
    tags: list[tuple[Any, ...]] = [
        (c, "s", 0, str(exif[c]).encode(), False) for c in _TEXTS if c in exif
    ]
    if ORIENTATION in exif:
        tags.append((ORIENTATION, "H", 1, exif[ORIENTATION], False))
    return tags


def placeholders(block: bytes | None) -> list[tuple[Any, ...]]:
    return [(code - 1, "I", 1, 0, False) for code in _directories(_parse(block))]


def attach(content: BinaryIO, blocks: list[bytes | None]) -> None:
    """Append each page's directories, and point its placeholders at them."""
    if not any(blocks):
        return
    content.seek(0)
    with tifffile.TiffFile(content) as tiff:
        order = tiff.byteorder
        tags = [page.aspage().tags for page in tiff.pages]
        head_size = 16 if tiff.is_bigtiff else 8
    content.seek(0)
    head = content.read(head_size)
    for page_tags, block in zip(tags, blocks, strict=True):
        for code, entries in _directories(_parse(block)).items():
            directory = TiffImagePlugin.ImageFileDirectory_v2(head, group=code)
            directory.update(entries)
            if content.seek(0, io.SEEK_END) % 2:  # A directory begins at an even offset.
                content.write(b"\0")
            start = content.tell()
            content.write(directory.tobytes(start))
            tag = page_tags[code - 1]
            for at, kind, value in ((tag.offset, "H", code), (tag.valueoffset, "I", start)):
                content.seek(at)
                content.write(struct.pack(order + kind, value))


def _parse(block: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    exif.load(block or b"")
    return exif


def _directories(exif: Image.Exif) -> dict[int, dict[int, Any]]:
    return {
        code: {key: value for key, value in exif.get_ifd(code).items() if key != _INTEROPERABILITY}
        for code in _DIRECTORIES
        if code in exif
    }
