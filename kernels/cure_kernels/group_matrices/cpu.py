"""The groups' matrices in Numba. A group goes from pixels to matrix without leaving the cache."""

import numpy as np
from torch import Tensor

from cure_kernels.group_matrices.reference import RIDGE_FLOOR
from cure_kernels.simd import (
    Floats,
    Ints,
    compiled,
    fma,
    load_eight,
    scratch,
    splat_eight,
    spread_eight,
    store,
)
from cure_kernels.stacks_cpu import (
    band_of,
    check_members,
    copy_band,
    gather_centred,
    locate,
    symmetric_product,
)
from cure_kernels.threads import run_each, split

_PIVOTS = 4  # The inverse takes this many pivots in each pass over the matrix.


def group_matrices(
    image: Tensor, members: Tensor, patch: int, scale: float
) -> tuple[Tensor, Tensor]:
    """Compute what the function of this name in `reference.py` does."""
    groups, size = members.shape
    pixels, numbers = image.contiguous().numpy(), members.contiguous().numpy()
    check_members(numbers, pixels.shape, patch)
    matrices, ridges = image.new_empty(groups, size, size), image.new_empty(groups)
    ridge = image.shape[1] * patch**2 * scale**2

    def work(piece: slice) -> None:
        _matrices(
            pixels, numbers[piece], patch, ridge, matrices.numpy()[piece], ridges.numpy()[piece]
        )

    run_each(work, split(groups, 64))
    return matrices, ridges


@compiled
def _matrices(
    image: Floats, members: Ints, patch: int, ridge: float, matrices: Floats, ridges: Floats
) -> None:
    band = band_of(members, image.shape, patch)
    pixels = copy_band(image, band)
    size, values = members.shape[1], image.shape[1] * patch * patch
    wide = (size + 7) // 8 * 8
    stack, gram = scratch((values + 8) * wide), scratch(wide * wide)
    centred, pivots, corners = (
        scratch(8 * wide),
        scratch(2 * _PIVOTS * wide),
        np.empty(size, np.int64),
    )

    for g in range(len(members)):
        locate(members[g], image.shape, patch, band, corners)
        gather_centred(pixels, image.shape, band, corners, patch, centred, stack, wide)
        symmetric_product(stack, stack, values, gram, wide)

        trace = 0.0
        for i in range(size):
            trace += gram[i * wide + i]
        ridges[g] = floor = max(ridge, RIDGE_FLOOR * trace)
        _add_ridge(gram, wide, floor, 1 / (trace + floor))
        _negated_inverse(gram, wide, pivots)
        _centre(gram, size, wide, -floor / (trace + floor), pivots, matrices[g])


@compiled
def _add_ridge(matrix: Floats, wide: int, ridge: float, scale: float) -> None:
    """(matrix + ridge I) * scale."""
    for i in range(wide):
        matrix[i * wide + i] += ridge
    for at in range(0, wide * wide, 8):
        store(matrix, at, load_eight(matrix, at) * splat_eight(scale))


@compiled
def _negated_inverse(matrix: Floats, wide: int, pivots: Floats) -> None:
    """Sweep a positive definite matrix in place. Its diagonal must not exceed 1.

    With d the pivot and v its row less 1 at the pivot, a sweep subtracts v v^T / d from the matrix
    and 2 from the pivot. That keeps it symmetric, so no column is ever read.
    """
    scaled = _PIVOTS * wide  # The rows v come first in `pivots`, and then each -v / d.
    for first in range(0, wide, _PIVOTS):
        for n in range(_PIVOTS):
            k = first + n
            for j in range(0, wide, 8):
                row = load_eight(matrix, k * wide + j)
                for m in range(n):
                    earlier = load_eight(pivots, scaled + m * wide + j)
                    row = fma(spread_eight(pivots, m * wide + k), earlier, row)
                store(pivots, n * wide + j, row)
            at = np.uint64(n * wide + k)
            factor = splat_eight(-1 / pivots[at])
            pivots[at] -= 1
            for j in range(n * wide, (n + 1) * wide, 8):
                store(pivots, scaled + j, load_eight(pivots, j) * factor)

        for j in range(0, wide, 8):
            s0, s1 = load_eight(pivots, scaled + j), load_eight(pivots, scaled + wide + j)
            s2 = load_eight(pivots, scaled + 2 * wide + j)
            s3 = load_eight(pivots, scaled + 3 * wide + j)
            for i in range(wide):
                row = fma(spread_eight(pivots, i), s0, load_eight(matrix, i * wide + j))
                row = fma(spread_eight(pivots, wide + i), s1, row)
                row = fma(spread_eight(pivots, 2 * wide + i), s2, row)
                store(matrix, i * wide + j, fma(spread_eight(pivots, 3 * wide + i), s3, row))
        for k in range(first, first + _PIVOTS):
            matrix[np.uint64(k * wide + k)] -= 2


@compiled
def _centre(matrix: Floats, size: int, wide: int, scale: float, means: Floats, out: Floats) -> None:
    """`out = scale H matrix H`. The matrix is symmetric, so its row means are its column means."""
    for j in range(0, wide, 8):
        total = splat_eight(0.0)
        for i in range(size):
            total = total + load_eight(matrix, i * wide + j)
        store(means, j, total * splat_eight(1 / size))
    mean = means[:size].sum() / np.float32(size)
    for i in range(size):
        row_mean = splat_eight(means[i] - mean)
        for j in range(0, size, 8):
            row = load_eight(matrix, i * wide + j) - load_eight(means, j) - row_mean
            store(matrix, i * size + j, row * splat_eight(scale))
    flat = out.reshape(-1)
    for at in range(np.uint64(size * size)):
        flat[at] = matrix[at]
