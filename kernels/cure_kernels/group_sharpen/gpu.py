"""Sharpening in Triton: one program for each group."""

import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import entry, group_constants, launch


def group_sharpen(matrices: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    groups, size, _ = matrices.shape
    result = matrices.new_empty(matrices.shape)
    launch(kernel, (groups,), matrices.contiguous(), result, **constants_for(size))
    return result


def constants_for(size: int) -> dict[str, int]:
    constants = group_constants(size, patch=1)
    return {name: constants[name] for name in ("SIZE", "ROWS", "num_warps")}


@entry
def kernel(matrices: tl.tensor, results: tl.tensor, SIZE: tl.constexpr, ROWS: tl.constexpr) -> None:
    group, row = tl.program_id(0).to(tl.int64), tl.arange(0, ROWS)
    at = group * SIZE * SIZE + (row[:, None] * SIZE + row[None, :])
    real = (row < SIZE)[:, None] & (row < SIZE)[None, :]
    matrix = tl.load(matrices + at, mask=real, other=0.0)
    square = tl.dot(matrix, matrix, input_precision="ieee")
    cube = tl.dot(square, matrix, input_precision="ieee")
    tl.store(results + at, 3 * square - 2 * cube, mask=real)
