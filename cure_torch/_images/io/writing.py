"""Writes pages to a file, in the format that its extension names."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

from cure_torch._images.io.losses import images_among
from cure_torch._images.io.page import Page
from cure_torch._images.io.registry import format_of, suffix_of

_GZIP_WINDOW = 31  # With this value of `wbits`, zlib writes a gzip header that holds no time.
_BYTES_AT_ONCE = 1 << 24


def write_pages(pages: Sequence[Page], path: Path) -> None:
    """Write the pages. Formats that can take them one at a time never hold them all in memory."""
    with path.open("w+b") as file:
        if path.suffix.lower() != ".gz":
            _encode_into(pages, path, file)
            return
        with TemporaryFile(dir=path.parent) as uncompressed:
            _encode_into(pages, path, uncompressed)
            uncompressed.seek(0)
            compressor = zlib.compressobj(wbits=_GZIP_WINDOW)
            while chunk := uncompressed.read(_BYTES_AT_ONCE):
                file.write(compressor.compress(chunk))
            file.write(compressor.flush())


def _encode_into(pages: Sequence[Page], path: Path, file: BinaryIO) -> None:
    target = format_of(suffix_of(path))
    module = target.module()
    if pages[0].format == target.name.lower():
        file.write(module.write(pages))
    elif hasattr(module, "convert_into"):
        module.convert_into(images_among(pages), file)
    else:
        file.write(module.write(images_among(pages)))
