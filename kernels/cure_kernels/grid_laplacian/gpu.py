"""The grid's Laplacian in Triton: one lane for each pixel."""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import entry, launch

_BLOCK = 1024


def grid_laplacian(image: Tensor) -> Tensor:
    """See the reference twin."""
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
    y, x = at // width % height, at % width
    real = at // width // height < planes
    own = tl.load(image + at, mask=real)
    # At the border a pixel stands in for the neighbour that it lacks.
    above = tl.load(image + tl.where(y > 0, at - width, at), mask=real)
    below = tl.load(image + tl.where(y < height - 1, at + width, at), mask=real)
    left = tl.load(image + tl.where(x > 0, at - 1, at), mask=real)
    right = tl.load(image + tl.where(x < width - 1, at + 1, at), mask=real)
    tl.store(total + at, (own - above) + (own - below) + (own - left) + (own - right), mask=real)
