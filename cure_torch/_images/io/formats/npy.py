"""NumPy's .npy, which is never unpickled."""

import io
import math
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
        raise ValueError(f"it must hold real numbers as {names}, got {shape} of {dtype}")
    check_size(max(math.prod(shape[:2]), math.prod(shape) // 4), max_pixels)
    file.seek(0)
    return np.asarray(np.load(file, allow_pickle=False))


def _as_page(array: Pixels, native: Any) -> Page:
    pixels = np.atleast_3d(array)
    colour = _COLOURS.get(pixels.shape[2], "bands")
    return Page(pixels, "npy", native, colour=colour, peak=peak_of(pixels.dtype), is_array=True)


def write(pages: list[Page]) -> bytes:
    first, content = pages[0], io.BytesIO()
    if first.format == "npy":
        np.save(content, np.stack([page.pixels for page in pages]).reshape(first.native))
    elif any(page.pixels.shape != first.pixels.shape for page in pages):
        raise ValueError(".npy cannot hold pages of several sizes; write a TIFF instead")
    else:
        pixels = np.stack([page.displayed() for page in pages]) if pages[1:] else first.displayed()
        np.save(content, pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
    return content.getvalue()
