"""Sharpening in Numba. Both products are symmetric, so only half of each is computed."""

import numpy as np
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels.simd import Floats, compiled, scratch
from cure_kernels.stacks_cpu import ROWS, symmetric_product
from cure_kernels.threads import run_each, split


def group_sharpen(matrices: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    groups, size, _ = matrices.shape
    if spare := -size % ROWS:
        return group_sharpen(pad(matrices, (0, spare, 0, spare)))[:, :size, :size]
    result = matrices.new_empty(matrices.shape)
    given, sharp = matrices.contiguous().flatten(1).numpy(), result.flatten(1).numpy()
    run_each(lambda piece: _sharpen(given[piece], sharp[piece], size), split(groups, 128))
    return result


@compiled
def _sharpen(matrices: Floats, results: Floats, size: int) -> None:
    square, cube = scratch(size * size), scratch(size * size)
    for g in range(len(matrices)):
        symmetric_product(matrices[g], matrices[g], size, square, size)
        symmetric_product(square, matrices[g], size, cube, size)
        result = results[g]
        for at in range(np.uint64(size * size)):
            result[at] = np.float32(3) * square[at] - np.float32(2) * cube[at]
