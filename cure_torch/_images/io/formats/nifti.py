"""NIfTI. Each slice is a page, and the header and its extensions are kept byte for byte."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from nibabel import Nifti1Header, Nifti1Image, Nifti2Header

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Pixels
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Grid, Page, check_size, peak_of

logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # We report errors ourselves.

HOLDS = Holds(("grey",), pages=True)


class _Native(NamedTuple):
    """The whole file, and its header."""

    content: bytes
    header: Any


def read(file: BinaryIO, options: Options) -> list[Page]:
    is_second_version = b"n+2" in file.read(8)
    file.seek(0)
    header = (Nifti2Header if is_second_version else Nifti1Header).from_fileobj(file)
    shape = (*header.get_data_shape(), 1, 1)
    check_size(math.prod(shape), options.max_pixels)
    if header.get_data_dtype().kind not in "iuf" or header.get_data_offset() == 0:
        raise ValueError("a NIfTI file must hold real numbers, in the same file as its header.")
    file.seek(0)
    native = _Native(file.read(), header)

    # The first axis runs fastest in the file, so it becomes the columns.
    slices = _physical(_stored(native.content, header), header).reshape(-1, shape[1], shape[0], 1)
    kind = Page(
        slices[0], "nifti", native, colour="grey", peak=peak_of(slices.dtype), measured=True
    )
    kind = replace(kind, extras=("the NIfTI header, with its affine",))
    if header["sform_code"] or header["qform_code"]:
        kind = replace(kind, grid=Grid(header.get_best_affine(), shape[:3]))
    return [
        replace(kind, pixels=pixels, position={"T": number // shape[2], "Z": number % shape[2]})
        for number, pixels in enumerate(slices)
    ]


def metadata(pages: list[Page]) -> Metadata:
    content, header = pages[0].native
    return {"its NIfTI header": content[: header.get_data_offset()]}


def write(pages: list[Page]) -> bytes:
    slices = np.stack([page.pixels[..., 0] for page in pages])
    content, header = bytearray(pages[0].native.content), pages[0].native.header
    stored, values = _stored(content, header), slices.ravel()
    changed = (values != _physical(stored, header)) & (values == values)
    values = values[changed]
    slope, intercept = _scaling(header)
    if (slope, intercept) != (1, 0):
        values = (values - intercept) / slope
        if stored.dtype.kind != "f":
            values = np.rint(values).clip(np.iinfo(stored.dtype).min, np.iinfo(stored.dtype).max)
    stored[changed] = values
    return bytes(content)


def convert_into(pages: Sequence[Page], file: BinaryIO) -> None:
    """Write the pages of another format as the slices of a volume, one at a time."""
    shapes, dtypes = zip(*((page.pixels.shape, page.pixels.dtype) for page in pages), strict=True)
    if len(set(shapes)) > 1 or shapes[0][2] > 1:
        raise ValueError(
            "NIfTI holds only slices of one size with one channel. Write a TIFF instead."
        )
    common = np.result_type(*set(dtypes))
    dtype = np.dtype({"bool": "u1", "float16": "f4"}.get(common.name, common))
    affine = np.eye(4)
    shape: tuple[int, ...] = shapes[0][1], shapes[0][0], len(pages)
    if (grid := pages[0].grid) and "Z" in (pages[0].position or ()):
        times = len(pages) // grid.shape[2]
        affine, shape = grid.affine, (*grid.shape, times) if times > 1 else grid.shape
    header = Nifti1Image(np.broadcast_to(np.zeros((), dtype), shape), affine, dtype=dtype).header
    header.set_slope_inter(1, 0)
    header.write_to(file)
    for page in pages:
        file.write(page.pixels.astype(header.get_data_dtype(), copy=False).tobytes())


def _stored(content: bytes | bytearray, header: Any) -> Pixels:
    """Return a flat view of the voxels."""
    dtype, count = header.get_data_dtype(), math.prod(header.get_data_shape())
    if header.get_data_offset() + count * dtype.itemsize > len(content):
        raise ValueError("the NIfTI file is cut short. Copy or download it again.")
    return np.frombuffer(content, dtype, count, header.get_data_offset())


def _scaling(header: Any) -> tuple[float, float]:
    slope, intercept = header.get_slope_inter()
    return slope or 1, intercept or 0


def _physical(stored: Pixels, header: Any) -> Pixels:
    slope, intercept = _scaling(header)
    if (slope, intercept) == (1, 0):
        return stored.astype(stored.dtype.newbyteorder("="))
    return stored.astype(np.float64) * slope + intercept
