"""Removes the thumbnails from metadata, since they would still show a removed object."""

import re
import struct

from cure_torch._images.io.formats.exif import HEADER

_JPEG = re.compile(rb"\xff\xd8\xff[\xc0\xc4\xdb\xe0-\xef\xfe].*?\xff\xd9", re.DOTALL)
_XMP_PREVIEWS = re.compile(
    rb'<(x[am]p:Thumbnails|GImage:Data)\b.*?</\1>|\bGImage:Data="[^"]*"', re.DOTALL
)
_PHOTOSHOP_THUMBNAIL = re.compile(rb"8BIM\x04[\x09\x0c]\0\0(....)", re.DOTALL)
_STRIP_START, _STRIP_SIZE = 273, 279  # The tags of a thumbnail that is not compressed.


def without_jpegs(block: bytes) -> bytes:
    """Zero every embedded JPEG. All else stays in its place, since maker notes hold offsets."""
    return _JPEG.sub(lambda found: bytes(len(found[0])), block)


def exif_without_previews(block: bytes | None) -> bytes | None:
    """Unlink the second directory, which describes the thumbnail, and zero all previews."""
    if not block:
        return None
    header = HEADER if block.startswith(HEADER) else b""
    tiff = bytearray(without_jpegs(block.removeprefix(HEADER)))
    order = "<" if tiff[:2] == b"II" else ">"
    try:
        (first,) = struct.unpack_from(order + "I", tiff, 4)
        link = first + 2 + 12 * struct.unpack_from(order + "H", tiff, first)[0]
        (second,) = struct.unpack_from(order + "I", tiff, link)
        tiff[link : link + 4] = bytes(4)
        count = struct.unpack_from(order + "H", tiff, second)[0] if second else 0
        entries = tiff[second + 2 : second + 2 + 12 * count]
        tags = dict(struct.iter_unpack(order + "H6xI", entries))
        strip = slice(tags.get(_STRIP_START, len(tiff)), None)
        size = min(tags.get(_STRIP_SIZE, 0), len(tiff[strip]))
        tiff[strip.start : strip.start + size] = bytes(size)
    except struct.error:  # No reader finds a thumbnail in a damaged block.
        pass
    return header + bytes(tiff)


def xmp_without_previews(packet: bytes) -> bytes:
    return _XMP_PREVIEWS.sub(b"", packet)


def photoshop_without_previews(resources: bytes) -> bytes:
    """Drop the thumbnails from a list of Photoshop's image resources."""
    while found := _PHOTOSHOP_THUMBNAIL.search(resources):
        size = int.from_bytes(found[1])
        resources = resources[: found.start()] + resources[found.end() + size + size % 2 :]
    return without_jpegs(resources)


def name_trailer(trailer: bytes) -> tuple[str, ...]:
    """Say what follows the end of an image. It is dropped, since it may show the old pixels."""
    if b"ftyp" in trailer:
        return ("the video of this motion photo",)
    size = len(trailer.strip(b"\0\xff\r\n "))
    return (f"the {size:,} bytes that are appended to the image",) if size else ()
