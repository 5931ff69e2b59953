"""The thin plate's operator in Triton: one lane for each pixel, which takes five Laplacians."""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import entry, launch
from cure_kernels.grid_laplacian.gpu import laplacian_at

_BLOCK = 256


def thin_plate(image: Tensor, tension: float) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    total = image.new_empty(image.shape)
    grid = (triton.cdiv(image.numel(), _BLOCK),)
    sizes = image.shape[0] * image.shape[1], *image.shape[2:]
    launch(kernel, grid, image.contiguous(), total, *sizes, float(tension), BLOCK=_BLOCK)
    return total


@entry
def kernel(
    image: tl.tensor,
    total: tl.tensor,
    planes: int,
    height: int,
    width: int,
    tension: float,
    BLOCK: tl.constexpr,
) -> None:
    at = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    plane, y, x = at // width // height, at // width % height, at % width
    pixels, real = image + plane * height * width, plane < planes
    centre = laplacian_at(pixels, y, x, height, width, real)
    above = laplacian_at(pixels, tl.maximum(y - 1, 0), x, height, width, real)
    below = laplacian_at(pixels, tl.minimum(y + 1, height - 1), x, height, width, real)
    left = laplacian_at(pixels, y, tl.maximum(x - 1, 0), height, width, real)
    right = laplacian_at(pixels, y, tl.minimum(x + 1, width - 1), height, width, real)
    twice = (centre - above) + (centre - below) + (centre - left) + (centre - right)
    tl.store(total + at, twice + tension * centre, mask=real)
