"""The diagonal in Numba: the entries go to the patches' corners, then across, then down."""

import numpy as np
from torch import Tensor

from cure_kernels.simd import Floats, Ints, compiled
from cure_kernels.stacks_cpu import check_members
from cure_kernels.threads import run_each, split


def group_diagonal(
    matrices: Tensor, members: Tensor, shape: tuple[int, int, int], patch: int
) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    items, height, width = shape
    numbers = members.contiguous().numpy()
    check_members(numbers, (items, 1, height, width), patch)
    corners = matrices.new_zeros(items, height - patch + 1, width - patch + 1).numpy()
    _add_entries(matrices.contiguous().numpy(), numbers, corners.reshape(-1))
    total = matrices.new_zeros(items, 1, height, width)
    planes = total[:, 0].numpy()
    run_each(lambda piece: _cover(corners[piece], planes[piece], patch), split(items, 1))
    return total


@compiled
def _add_entries(matrices: Floats, members: Ints, corners: Floats) -> None:
    for group in range(members.shape[0]):
        for i in range(members.shape[1]):
            corners[members[group, i]] += matrices[group, i, i]


@compiled
def _cover(corners: Floats, total: Floats, patch: int) -> None:
    items, down, across = corners.shape
    line = np.empty(total.shape[2], np.float32)
    for item in range(items):
        for y in range(down):
            line[:] = 0
            for shift in range(patch):
                _add(line[shift : shift + across], corners[item, y])
            for shift in range(patch):
                _add(total[item, y + shift], line)


@compiled
def _add(total: Floats, values: Floats) -> None:
    for i in range(np.uint64(len(values))):
        total[i] += values[i]
