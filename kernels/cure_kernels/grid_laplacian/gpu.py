"""The grid's Laplacian in Triton: one lane for each pixel."""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import entry, launch

_BLOCK = 1024


def grid_laplacian(image: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    total = image.new_empty(image.shape)
    grid = (triton.cdiv(image.numel(), _BLOCK),)
    planes = image.shape[0] * image.shape[1]
    launch(kernel, grid, image.contiguous(), total, planes, *image.shape[2:], BLOCK=_BLOCK)
    return total


@entry
def kernel(
    image: tl.tensor, total: tl.tensor, planes: int, height: int, width: int, BLOCK: tl.constexpr
) -> None:
    at = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    plane, y, x = at // width // height, at // width % height, at % width
    pixels, real = image + plane * height * width, plane < planes
    tl.store(total + at, laplacian_at(pixels, y, x, height, width, real), mask=real)


@triton.jit
def laplacian_at(
    plane: tl.tensor, y: tl.tensor, x: tl.tensor, height: int, width: int, real: tl.tensor
) -> tl.tensor:
    pixel = plane + y * width + x
    centre = tl.load(pixel, mask=real)
    # At the border a pixel stands in for the neighbour that it lacks.
    above = tl.load(pixel - tl.where(y > 0, width, 0), mask=real)
    below = tl.load(pixel + tl.where(y < height - 1, width, 0), mask=real)
    left = tl.load(pixel - tl.where(x > 0, 1, 0), mask=real)
    right = tl.load(pixel + tl.where(x < width - 1, 1, 0), mask=real)
    return (centre - above) + (centre - below) + (centre - left) + (centre - right)
