"""The groups' matrices in Numba. A group goes from pixels to matrix without leaving the cache."""

import numpy as np
import torch
from torch import Tensor

from cure_kernels.group_matrices.reference import RIDGE_FLOOR
from cure_kernels.simd import (
    LANES,
    Floats,
    Ints,
    compiled,
    flat,
    fma,
    load,
    scratch,
    splat,
    spread,
    store,
    whole_vectors,
)
from cure_kernels.stacks_cpu import gather, locate, multiply
from cure_kernels.threads import run_each, split


def group_matrices(image: Tensor, members: Tensor, patch: int, scale: float) -> Tensor:
    """See the reference twin."""
    groups, size = members.shape
    pixels, numbers, shape = flat(image), members.contiguous().numpy(), tuple(image.shape)
    matrices = np.empty((groups, size, size), np.float32)
    ridge = shape[1] * patch**2 * scale**2
    run_each(
        lambda s: _matrices(pixels, shape, numbers[s], patch, ridge, matrices[s]), split(groups, 64)
    )
    return torch.from_numpy(matrices)


@compiled
def _matrices(
    pixels: Floats,
    shape: tuple[int, int, int, int],
    members: Ints,
    patch: int,
    ridge: float,
    matrices: Floats,
) -> None:
    _, channels, height, width = shape
    size, area = members.shape[1], patch * patch
    wide, pitch = whole_vectors(size), whole_vectors(area + LANES)
    stack, transposed = scratch(size * pitch), scratch(channels * area * wide)
    gram, means, corners = scratch(wide * wide), scratch(wide), np.empty(size, np.int32)

    for g in range(len(members)):
        first = locate(members[g], shape, patch, corners)
        for channel in range(channels):
            gather(pixels, first + channel * height * width, width, corners, patch, stack, pitch)
            _centre(stack, size, area, pitch, means[:0])
            _transpose(stack, size, area, pitch, transposed[channel * area * wide :], wide)
        multiply(transposed, wide, transposed, size, channels * area, gram, wide)

        trace = 0.0
        for i in range(size):
            trace += gram[i * wide + i]
        shift = np.float32(max(ridge, RIDGE_FLOOR * trace))
        for i in range(size):
            gram[i * wide + i] += shift
        _invert(gram, size, wide)

        # The inverse is symmetric, so its column means serve as its row means too.
        _centre(gram, size, size, wide, means)
        mean = means[:size].sum() / np.float32(size)
        for i in range(size):
            row, out, row_mean = gram[i * wide :], matrices[g, i], means[i] - mean
            for j in range(size):
                out[j] = (row[j] - row_mean) * shift


@compiled
def _centre(matrix: Floats, rows: int, columns: int, pitch: int, means: Floats) -> None:
    """Subtract each column's mean, and keep it in `means` unless that is empty."""
    for j in range(0, columns, LANES):
        mean = splat(0.0)
        for i in range(rows):
            mean = mean + load(matrix, i * pitch + j)
        mean = mean * splat(1 / rows)
        for i in range(rows):
            store(matrix, i * pitch + j, load(matrix, i * pitch + j) - mean)
        if len(means):
            store(means, j, mean)


@compiled
def _transpose(matrix: Floats, rows: int, columns: int, pitch: int, out: Floats, wide: int) -> None:
    for j in range(columns):
        for i in range(rows):
            # Unsigned indices spare Numba's test for negative ones.
            out[np.uint64(j * wide + i)] = matrix[np.uint64(i * pitch + j)]


@compiled
def _invert(matrix: Floats, size: int, pitch: int) -> None:
    """Gauss-Jordan in place. A positive definite matrix needs no pivoting."""
    factors = np.empty(size, np.float32)
    for k in range(size):
        for i in range(size):
            entry = np.uint64(i * pitch + k)
            factors[i] = -matrix[entry]
            matrix[entry] = 0
        reciprocal = splat(-1 / factors[k])
        matrix[k * pitch + k] = 1
        for j in range(0, size, LANES):
            pivot_row = load(matrix, k * pitch + j) * reciprocal
            for i in range(size):
                at = i * pitch + j
                store(matrix, at, fma(spread(factors, i), pivot_row, load(matrix, at)))
            store(matrix, k * pitch + j, pivot_row)
