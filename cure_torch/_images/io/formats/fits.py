"""FITS. Each plane of the science images is a page, and all else is written back as it was."""

import io
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Pixels
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page, Position, check_size, peak_of

HOLDS = Holds(alpha=True, pages=True)

_BLOCK_BYTES = 2880  # Headers and data are padded to blocks of this size.
_HEADER = "the FITS header, with any sky coordinates"


class _Native(NamedTuple):
    """The whole file, and the number of the unit in it that a page is from."""

    content: bytes
    unit: int


def read(file: BinaryIO, options: Options) -> list[Page]:
    warnings.filterwarnings("ignore", category=AstropyWarning)  # Old headers bend many rules.
    if (declared := _declared_pixels(file)) > options.max_pixels:
        check_size(declared, options.max_pixels)
    content = file.read()
    with _open(content) as units:
        for unit in units:
            place = unit.fileinfo()
            # Some programs leave out the padding of the last block.
            if place["datLoc"] + place["datSpan"] - len(content) >= _BLOCK_BYTES:
                raise ValueError("the FITS file is cut short. Copy or download it again.")
        images = [unit for unit in units if unit.is_image and len(unit.shape) > 1]
        if not images:
            raise ValueError("the FITS file holds no image with two or more axes.")
        check_size(sum(math.prod(unit.shape) for unit in images), options.max_pixels)
        # The chips of a mosaic are named alike. Weights, errors and flags have other names.
        science = [unit for unit in images if _kind(unit) == _kind(images[0])]
        pages = []
        cubes = [(unit, cube) for unit in science for cube in _cubes(unit.data)]
        for number, (unit, cube) in enumerate(cubes):
            native = _Native(content, units.index(unit))
            for index, plane in enumerate(cube):
                pages.append(_as_page(plane, unit.header, native, {"cube": number, "plane": index}))
        return pages


def _cubes(data: Pixels) -> Pixels:
    depth, height, width = (1, *data.shape)[-3:]
    return data.reshape(-1, depth, height, width, 1)


def _declared_pixels(file: BinaryIO) -> int:
    """Return the pixel count from the first header, so that a huge file is refused unread."""
    header = fits.Header.fromfile(file)
    file.seek(0)
    return math.prod(int(header[f"NAXIS{axis + 1}"]) for axis in range(header["NAXIS"]))


def _open(content: bytes) -> Any:
    return fits.open(io.BytesIO(content), do_not_scale_image_data=True, lazy_load_hdus=False)


def _kind(unit: Any) -> str:
    return re.sub(r"\d+", "", unit.name)


def _as_page(stored: Pixels, header: Any, native: _Native, position: Position) -> Page:
    pixels = _physical(stored, header)
    nodata = None
    if "BLANK" in header and stored.dtype.kind != "f":
        nodata = _physical(np.array([header["BLANK"]]).astype(stored.dtype), header).item()
    page = Page(pixels, "fits", native, colour="grey", peak=peak_of(pixels.dtype), nodata=nodata)
    return replace(page, measured=True, position=position, extras=(_HEADER,))


def _physical(stored: Pixels, header: Any) -> Pixels:
    """Return the values that the stored ones stand for, as integers where that is what they are."""
    stored = stored.astype(stored.dtype.newbyteorder("="))
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if (scale, zero) == (1, 0):
        return stored
    sign_bit = 2 ** (8 * stored.itemsize - 1)
    if scale == 1 and stored.dtype.kind == "i" and zero == sign_bit:  # Unsigned, as FITS has it.
        return stored.view(f"u{stored.itemsize}") ^ np.array(zero, f"u{stored.itemsize}")
    return stored.astype(np.float64) * scale + zero


def _stored(physical: Pixels, dtype: np.dtype[Any], header: Any) -> Pixels:
    """Undo `_physical`. A value that would be stored as BLANK is moved by one step."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if physical.dtype.kind != "f":
        return (physical ^ np.array(zero, physical.dtype)).astype(dtype)
    stored = (physical - zero) / scale
    if dtype.kind != "f":
        stored = np.rint(stored).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        if (blank := header.get("BLANK")) is not None:
            stored[stored == blank] += 1 if blank <= 0 else -1
    return stored.astype(dtype)


def metadata(pages: list[Page]) -> Metadata:
    with _open(pages[0].native.content) as units:
        return {
            f"the keyword {keyword} of unit {number}": str(unit.header[keyword])
            for number, unit in enumerate(units)
            for keyword in unit.header
            if keyword not in ("", "CHECKSUM", "DATASUM")
        }


def write(pages: list[Page]) -> bytes:
    content = io.BytesIO()
    planes = defaultdict(list)
    for page in pages:
        planes[page.native.unit].append(page.pixels)
    with _open(pages[0].native.content) as units:
        for number, unit_planes in planes.items():
            units[number] = _updated(
                units[number], np.stack(unit_planes).reshape(units[number].shape)
            )
        has_sums = any("CHECKSUM" in unit.header for unit in units)
        units.writeto(content, output_verify="ignore", checksum=has_sums)
    return content.getvalue()


def _updated(unit: Any, pixels: Pixels) -> Any:
    before = _physical(unit.data, unit.header)
    changed = (pixels != before) & (pixels == pixels)  # What is still NaN has not changed.
    stored = unit.data.copy()
    stored[changed] = _stored(pixels[changed], stored.dtype, unit.header)
    is_compressed = isinstance(unit, fits.CompImageHDU)
    if is_compressed and (stored.dtype.kind == "f" or unit.compression_type == "HCOMPRESS_1"):
        # Its own encoding may round the known pixels again.
        return fits.CompImageHDU(stored, unit.header, compression_type="GZIP_2", quantize_level=0)
    unit.data[...] = stored
    return unit


def convert_into(pages: Sequence[Page], file: BinaryIO) -> None:
    """Write each page of another format as a header and data unit, one at a time."""
    for number, page in enumerate(pages):
        planes = np.moveaxis(page.displayed(), 2, 0)
        if planes.dtype.name in ("bool", "float16"):
            planes = planes.astype(np.uint8 if planes.dtype == bool else np.float32)
        data, content = planes[0] if len(planes) == 1 else planes, io.BytesIO()
        # Units that are named alike are read as pages of one kind.
        header = fits.Header({"EXTNAME": f"PAGE{number + 1}"} if len(pages) > 1 else {})
        if number == 0:
            fits.HDUList([fits.PrimaryHDU(data, header)]).writeto(content)
            file.write(content.getvalue())
        else:
            # Astropy writes an extension only after a primary header, which is left off again.
            fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(data, header)]).writeto(content)
            file.write(content.getvalue()[_BLOCK_BYTES:])
