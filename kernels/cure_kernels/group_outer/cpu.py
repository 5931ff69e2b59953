"""The groups' outer products in Numba."""

import numpy as np
from torch import Tensor

from cure_kernels.simd import (
    Floats,
    Ints,
    add_multiples,
    compiled,
    load_eight,
    scratch,
    splat_eight,
    store,
    store_block,
    transpose,
    zero_block,
)
from cure_kernels.stacks_cpu import band_of, check_members, copy_band, gather_centred, locate
from cure_kernels.threads import run_each, split


def group_outer(left: Tensor, right: Tensor, members: Tensor, patch: int) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    groups, size = members.shape
    x, y, numbers = (tensor.contiguous().numpy() for tensor in (left, right, members))
    check_members(numbers, x.shape, patch)
    wide = -(-size // 8) * 8
    outer = left.new_empty(groups, wide, wide)
    out = outer.numpy()
    run_each(lambda piece: _outer(x, y, numbers[piece], patch, out[piece]), split(groups, 64))
    return outer[:, :size, :size]


@compiled
def _outer(left: Floats, right: Floats, members: Ints, patch: int, outer: Floats) -> None:
    band = band_of(members, left.shape, patch)
    left_pixels, right_pixels = copy_band(left, band), copy_band(right, band)
    values, wide = left.shape[1] * patch * patch, outer.shape[1]
    x, y = scratch((values + 8) * wide), scratch((values + 8) * wide)
    products, mirrored, centred = scratch(wide * wide), scratch(wide * wide), scratch(8 * wide)
    corners, out = np.empty(members.shape[1], np.int64), outer.reshape(-1)

    for g in range(len(members)):
        locate(members[g], left.shape, patch, band, corners)
        gather_centred(left_pixels, left.shape, band, corners, patch, centred, x, wide)
        gather_centred(right_pixels, left.shape, band, corners, patch, centred, y, wide)
        for i in range(0, wide, 8):
            for j in range(0, wide, 8):
                sums = zero_block()
                for k in range(values):
                    sums = add_multiples(x, k * wide + i, load_eight(y, k * wide + j), sums)
                store_block(products, i * wide + j, wide, sums)
                store_block(mirrored, j * wide + i, wide, transpose(sums))
        for at in range(0, wide * wide, 8):
            both = load_eight(products, at) + load_eight(mirrored, at)
            store(out, g * wide * wide + at, both * splat_eight(0.5))
