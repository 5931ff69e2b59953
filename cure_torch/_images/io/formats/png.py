"""PNG. The libraries encode the samples, and the other chunks are carried over.

Pillow alone would cut 16-bit colour to 8 bits, and lose some kinds of transparency.
"""

import logging
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Pixels
from cure_torch._images.io.formats.exif import HEADER, orientation_of
from cure_torch._images.io.formats.previews import (
    exif_without_previews,
    name_trailer,
    without_jpegs,
    xmp_without_previews,
)
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page, check_size
from cure_torch._images.io.palette import Palette

HOLDS = Holds(("grey", "rgb"), ("uint8", "uint16"), alpha=True, metadata=("icc", "exif", "dpi"))

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _INDEXED = 0, 3
_INCH = 0.0254
# A chunk whose name ends in a capital letter depends on the pixels. The chunks listed here stay
# valid when pixels change.
_STILL_TRUE = b"PLTE tRNS iCCP sRGB gAMA cHRM cICP mDCV cLLI sBIT bKGD sPLT tIME sCAL pCAL sTER"

Chunk = tuple[bytes, bytes]

# libpng remarks on every interlaced file. This keeps that off standard error.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


class _Native(NamedTuple):
    """How a file was stored.

    depth, kind: The header's bit depth and colour type.
    chunks: Those other than the header, the data and the end.
    palette: Its palette, if it has one.
    key: The one colour that is transparent, if there is such.
    """

    depth: int
    kind: int
    chunks: list[Chunk]
    palette: Palette | None
    key: Pixels | None


def read(file: BinaryIO, options: Options) -> list[Page]:
    width, height, depth, kind, interlace = struct.unpack(">16xIIBB2xB", file.read(29))
    check_size(width * height, options.max_pixels)
    file.seek(0)
    content = file.read()
    chunks = list(_split(content))
    end = len(_SIGNATURE) + sum(12 + len(body) for _, body in chunks)
    if b"acTL" in dict(chunks):
        raise ValueError("animated PNG is not supported. Save its frames as separate files.")
    extras = list(_carried(chunks))
    named = dict(extras)

    # Without its other chunks, and with indices passed off as grey, it decodes to its raw samples.
    header = _header(width, height, depth, _GREY if kind == _INDEXED else kind, interlace)
    pixels = np.atleast_3d(imagecodecs.png_decode(_join([header, *_data(chunks)])))
    peak = 2**depth - 1
    pixels = pixels // (255 // peak) if depth < 8 else pixels
    palette = key = None
    if kind == _INDEXED:
        table = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)
        if b"tRNS" in named:
            opacity = named[b"tRNS"].ljust(len(table), b"\xff")[: len(table)]
            table = np.column_stack([table, np.frombuffer(opacity, np.uint8)])
        palette = Palette(table, pixels[..., 0])
        pixels, peak = table[palette.indices], 255
    elif b"tRNS" in named and pixels.shape[2] in (1, 3):
        key = np.frombuffer(named[b"tRNS"], ">u2").astype(pixels.dtype)
        pixels = np.dstack([pixels, ((pixels != key).any(2) * peak).astype(pixels.dtype)])

    across, down, metric = struct.unpack(">IIB", named.get(b"pHYs", bytes(9)))
    exif = HEADER + named[b"eXIf"].removeprefix(HEADER) if b"eXIf" in named else None
    page = Page(
        pixels,
        "png",
        _Native(depth, kind, extras, palette, key),
        colour="grey" if pixels.shape[2] < 3 else "rgb",
        peak=peak,
        alpha=pixels.shape[2] in (2, 4),
        orientation=orientation_of(exif),
        icc=_profile(named[b"iCCP"]) if b"iCCP" in named else None,
        exif=exif,
        dpi=(across * _INCH, down * _INCH) if metric else None,
        lost=name_trailer(content[end:]),
    )
    return [page]


def metadata(pages: list[Page]) -> Metadata:
    chunks = pages[0].native.chunks
    return {
        f"its {name.decode()} chunk": [body for other, body in chunks if other == name]
        for name in dict(chunks)
    }


def write(pages: list[Page]) -> bytes:
    if pages[0].format != "png":
        header, *rest = _encode(pages[0].at_full_range().pixels)
        return _join([header, *_metadata(pages[0]), *_data(rest)])

    samples = pages[0].pixels
    depth, kind, extras, palette, key = pages[0].native
    if palette is not None:
        samples = palette.match(samples)[..., None]
    elif key is not None:
        opaque, samples = samples[..., -1:] > 0, samples[..., :-1]
        # A new colour that equals the key would turn transparent, so its lowest bit is flipped.
        clash = (samples == key).all(2, keepdims=True)
        samples = np.where(opaque, samples ^ clash, key)
    header = _header(samples.shape[1], samples.shape[0], depth, kind, 0)
    return _join([header, *extras, *_data(_encode(samples, depth))])


def _carried(chunks: list[Chunk]) -> Iterator[Chunk]:
    """Yield the chunks that go into the output. None of them shows or describes the old pixels."""
    for name, body in chunks:
        if name == b"eXIf":
            yield name, exif_without_previews(body) or body
        elif name in (b"tEXt", b"zTXt") and body.startswith(b"Raw profile type"):
            yield name, _raw_profile_without_previews(name, body)
        elif name == b"iTXt":
            yield name, xmp_without_previews(body)
        elif name[3:].islower() or name in _STILL_TRUE.split():
            yield name, body


def _raw_profile_without_previews(name: bytes, body: bytes) -> bytes:
    """Remove the previews from metadata that ImageMagick or GIMP has stored as hexadecimal text."""
    keyword, _, text = body.partition(b"\0")
    try:
        text = zlib.decompressobj().decompress(text[1:], 1 << 26) if name == b"zTXt" else text
        title, length, digits = text.split(maxsplit=2)
        block = without_jpegs(bytes.fromhex(digits.decode()))
    except (ValueError, zlib.error):
        return body
    text = b"\n%s\n%8s\n%s\n" % (title, length, block.hex("\n", -36).encode())
    return keyword + b"\0" + (b"\0" + zlib.compress(text) if name == b"zTXt" else text)


def _encode(samples: Pixels, depth: int = 8) -> list[Chunk]:
    samples = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
    plain = samples[..., 0] if samples.shape[2] == 1 else samples
    if depth >= 8:
        return list(_split(imagecodecs.png_encode(plain)))
    # The library writes whole bytes only. A row is its filter type, 0, and then its packed bits.
    bits = np.unpackbits(samples, axis=2)[..., 8 - depth :].reshape(len(samples), -1)
    rows = np.pad(np.packbits(bits, 1), ((0, 0), (1, 0)))
    return [(b"IDAT", zlib.compress(rows.tobytes()))]


def _metadata(page: Page) -> Iterator[Chunk]:
    if page.icc:
        yield b"iCCP", b"ICC\0\0" + zlib.compress(page.icc)
    if page.exif:
        yield b"eXIf", page.exif.removeprefix(HEADER)
    if page.dpi:
        yield b"pHYs", struct.pack(">IIB", *(round(dots / _INCH) for dots in page.dpi), 1)


def _profile(body: bytes) -> bytes:
    """Return the ICC profile from its chunk: a name, a zero, a method byte, and zlib data."""
    compressed = body[body.index(0) + 2 :]
    return zlib.decompressobj().decompress(compressed, max_length=1 << 26)


def _header(width: int, height: int, depth: int, kind: int, interlace: int) -> Chunk:
    return b"IHDR", struct.pack(">IIBB2xB", width, height, depth, kind, interlace)


def _data(chunks: list[Chunk]) -> list[Chunk]:
    return [chunk for chunk in chunks if chunk[0] == b"IDAT"]


def _split(content: bytes) -> Iterator[Chunk]:
    at, name = len(_SIGNATURE), b""
    while name != b"IEND":
        size, name = struct.unpack(">I4s", content[at : at + 8].ljust(8))
        body = content[at + 8 : at + 8 + size]
        at += 12 + size
        if content[at - 4 : at] != struct.pack(">I", zlib.crc32(name + body)):
            raise ValueError("the PNG is damaged or cut short. Copy or download it again.")
        yield name, bytes(body)


def _join(chunks: list[Chunk]) -> bytes:
    return _SIGNATURE + b"".join(
        struct.pack(">I4s", len(body), name) + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in [*chunks, (b"IEND", b"")]
    )
