"""NumPy's .npy, which is never unpickled."""

import io
import math
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from cure_torch._core.options import Options
from cure_torch._core.volume import Colour, Pixels
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page, check_size, peak_of

HOLDS = Holds(alpha=True)

_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb"}


def read(file: BinaryIO, options: Options) -> list[Page]:
    """Return one page, or one for each frame of a stack. Their `native` is the array's shape."""
    if not options.stack:
        array = _load(file, options.max_pixels, {2: "(H, W)", 3: "(H, W, C)"})
        return [_as_page(array, array.shape)]
    array = _load(file, options.max_pixels, {2: "(H, W)", 3: "(T, H, W)", 4: "(T, H, W, C)"})
    return [_as_page(frame, array.shape) for frame in (array if array.ndim > 2 else [array])]


def _load(file: BinaryIO, max_pixels: int, forms: dict[int, str]) -> Pixels:
    newer = np.lib.format.read_magic(file) > (1, 0)
    header = np.lib.format.read_array_header_2_0 if newer else np.lib.format.read_array_header_1_0
    shape, _, dtype = header(file)
    if len(shape) not in forms or dtype.kind not in "biuf":
        names = " or ".join(forms.values())
        raise ValueError(
            f"the array must hold real numbers in the shape {names}, but it is {shape} of {dtype}."
        )
    check_size(max(math.prod(shape[:2]), math.prod(shape) // 4), max_pixels)
    file.seek(0)
    return np.asarray(np.load(file, allow_pickle=False))


def _as_page(array: Pixels, native: Any) -> Page:
    pixels = np.atleast_3d(array)
    colour = _COLOURS.get(pixels.shape[2], "bands")
    return Page(pixels, "npy", native, colour=colour, peak=peak_of(pixels.dtype), is_array=True)


def write(pages: list[Page]) -> bytes:
    content = io.BytesIO()
    np.save(content, np.stack([page.pixels for page in pages]).reshape(pages[0].native))
    return content.getvalue()


def convert_into(pages: Sequence[Page], file: BinaryIO) -> None:
    """Write the pages of another format as one array, a page at a time."""
    shapes, dtypes = zip(
        *((page.displayed().shape, page.pixels.dtype) for page in pages), strict=True
    )
    if len(set(shapes)) > 1:
        raise ValueError("An .npy file cannot hold pages of different sizes. Write a TIFF instead.")
    shape = shapes[0][:2] if shapes[0][2] == 1 else shapes[0]
    dtype = np.result_type(*set(dtypes))
    header = {
        "descr": np.lib.format.dtype_to_descr(dtype),
        "fortran_order": False,
        "shape": (len(pages), *shape) if len(pages) > 1 else shape,
    }
    np.lib.format.write_array_header_1_0(file, header)
    for page in pages:
        file.write(page.displayed().astype(dtype, copy=False).tobytes())
