"""Finds the files that end before their header says they do.

The libraries for these formats do not notice: a video just ends early, and NetCDF reads zeros.
"""

import math
import os
import struct
from typing import BinaryIO

_MAIN_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"meta")  # Trailers may look like other boxes.
_UNSTATED_RIFF = 0xFFFFFFFF  # A writer that cannot seek leaves this.
_NETCDF_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def check_is_whole(file: BinaryIO) -> None:
    """Raise if a file is shorter than it declares. It is left at its start."""
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(8)
    declared = 0
    try:
        if head.startswith(b"RIFF"):
            declared = _riff_length(file)
        elif head.startswith(b"\x1a\x45\xdf\xa3"):
            declared = _matroska_length(file)
        elif head.startswith(b"GIF8"):
            _walk_gif(file)
        elif head.startswith(b"CDF"):
            declared = _ClassicNetCdf(file).length()
        elif head[4:] in _MAIN_BOXES:
            declared = _iso_length(file, length)
    except (struct.error, IndexError):
        raise ValueError("the file is cut short or damaged. Copy or download it again.") from None
    if declared > length:
        raise ValueError(
            f"the file is cut short: it has {length:,} of the {declared:,} bytes that its header "
            "declares. Copy or download it again."
        )
    file.seek(0)


def _riff_length(file: BinaryIO) -> int:
    """Return the length of an AVI or a WebP. A large AVI is several RIFF chunks in a row."""
    end = file.seek(0)
    while len(head := file.read(8)) == 8 and head.startswith(b"RIFF"):
        if (size := int.from_bytes(head[4:], "little")) == _UNSTATED_RIFF:
            break
        end = file.tell() + size
        file.seek(end + size % 2)
    return end


def _iso_length(file: BinaryIO, length: int) -> int:
    """Return the length of an MP4, a MOV, a HEIC or an AVIF, which is a row of boxes."""
    start = 0
    while start + 8 <= length:
        file.seek(start)
        size, name = struct.unpack(">I4s", file.read(8))
        if size == 1 and name in _MAIN_BOXES:
            (size,) = struct.unpack(">Q", file.read(8))
        if size < 8 or (start + size > length and name not in _MAIN_BOXES):
            break
        start += size
    return start


def _matroska_length(file: BinaryIO) -> int:
    """Return the end of the segment that follows the header, or 0 if a live recording omits it."""
    end = 0
    for _ in range(2):
        file.seek(end + 4)  # Both elements have an identifier of four bytes.
        first = file.read(1)[0]
        count = 9 - first.bit_length()  # Its leading zeros say how many more bytes the size has.
        all_ones = (1 << 7 * count) - 1
        size = int.from_bytes(bytes([first]) + file.read(count - 1)) & all_ones
        if size == all_ones:
            return 0
        end += 4 + count + size
    return end


def _walk_gif(file: BinaryIO) -> None:
    """Step through the blocks of a GIF, which states no length. Raise if its end mark is absent."""

    def skip_colour_table(flags: int) -> None:
        file.seek(3 * (2 << (flags & 7)) if flags & 0x80 else 0, os.SEEK_CUR)

    file.seek(10)
    skip_colour_table(file.read(3)[0])
    while (introducer := chr(file.read(1)[0])) in ",!":  # A frame, or an extension.
        if introducer == ",":
            skip_colour_table(file.read(9)[8])
        file.seek(1, os.SEEK_CUR)
        while size := file.read(1)[0]:
            file.seek(size, os.SEEK_CUR)


class _ClassicNetCdf:
    """Reads the header of a NetCDF file of version 1, 2 or 5."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.seek(3)
        version = file.read(1)[0]
        self._count_format = ">q" if version == 5 else ">I"
        self._offset_format = ">I" if version == 1 else ">q"

    def length(self) -> int:
        """Return where the last value of any variable ends."""
        records, dimensions = self._count(), []
        for _ in range(self._list_length()):
            self._skip(self._count())
            dimensions.append(self._count())
        self._skip_attributes()

        ends, record_parts = [0], []
        for _ in range(self._list_length()):
            self._skip(self._count())
            shape = [dimensions[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _NETCDF_TYPE_BYTES[self._read(">I")] * math.prod(filter(None, shape))
            self._count()  # The stated size overflows for large variables.
            start = self._read(self._offset_format)
            if 0 in shape:  # The dimension of the records has no stated length.
                record_parts.append((start, size))
            else:
                ends.append(start + size)
        if records not in (0, -1, 0xFFFFFFFF):  # A stream leaves the count open.
            sizes = [size for _, size in record_parts]
            stride = sizes[0] if len(sizes) == 1 else sum(size + -size % 4 for size in sizes)
            ends += [start + (records - 1) * stride + size for start, size in record_parts]
        return max(ends)

    def _read(self, form: str) -> int:
        return int(struct.unpack(form, self._file.read(struct.calcsize(form)))[0])

    def _count(self) -> int:
        return self._read(self._count_format)

    def _list_length(self) -> int:
        self._read(">I")  # The tag that says what kind of list it is.
        return self._count()

    def _skip(self, count: int) -> None:
        self._file.seek(count + -count % 4, os.SEEK_CUR)

    def _skip_attributes(self) -> None:
        for _ in range(self._list_length()):
            self._skip(self._count())
            self._skip(_NETCDF_TYPE_BYTES[self._read(">I")] * self._count())
