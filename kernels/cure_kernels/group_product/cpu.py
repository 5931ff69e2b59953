"""The group product in Numba.

Each piece of the groups adds into a band of its own, and the bands are summed in order. The pieces
do not depend on the thread count, so neither do the bits of the result.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels.simd import (
    LANES,
    Floats,
    Ints,
    compiled,
    flat,
    keep_first,
    load,
    scratch,
    store,
    whole_vectors,
)
from cure_kernels.stacks_cpu import ROWS, gather, locate, multiply
from cure_kernels.threads import run_each, split


def group_product(image: Tensor, members: Tensor, matrices: Tensor, patch: int) -> Tensor:
    """See the reference twin."""
    if spare := -members.shape[1] % ROWS:  # Fill the last block of rows with weightless members.
        members = torch.cat([members, members[:, :1].expand(-1, spare)], dim=1)
        matrices = pad(matrices, (0, spare, 0, spare))
    pixels, shape = flat(image), tuple(image.shape)
    numbers, weights = members.contiguous().numpy(), matrices.contiguous().numpy()
    bands: dict[int, tuple[int, Floats]] = {}

    def work(piece: slice) -> None:
        bands[piece.start] = _band(pixels, shape, numbers[piece], weights[piece], patch)

    run_each(work, split(len(numbers), 128))
    total = np.zeros(shape, np.float32)
    for _, (first_row, band) in sorted(bands.items()):
        _add_band(total, first_row, band)
    return torch.from_numpy(total)


@compiled
def _band(
    pixels: Floats, shape: tuple[int, int, int, int], members: Ints, matrices: Floats, patch: int
) -> tuple[int, Floats]:
    """Sum some groups into the rows that they touch, counting rows on through the batch."""
    _, channels, height, width = shape
    size, area, plane = members.shape[1], patch * patch, height * width
    down, across = height - patch + 1, width - patch + 1
    low, high = members.min() // across, members.max() // across
    first_row = low + low // down * (patch - 1)
    rows = high + high // down * (patch - 1) + patch - first_row
    band = np.zeros(channels * rows * width + LANES, np.float32)
    pitch = whole_vectors(area + LANES)
    stack, product, corners = scratch(size * pitch), scratch(size * pitch), np.empty(size, np.int32)

    for g in range(len(members)):
        first = locate(members[g], shape, patch, corners)
        for channel in range(channels):
            gather(pixels, first + channel * plane, width, corners, patch, stack, pitch)
            multiply(matrices[g].ravel(), size, stack, area, size, product, pitch)
            origin = (channel * rows - first_row) * width + first // channels
            _scatter(product, pitch, corners, patch, band, origin, width)
    return first_row, band[: channels * rows * width].reshape(channels, rows, width)


@compiled
def _scatter(
    stack: Floats, pitch: int, corners: Ints, patch: int, band: Floats, origin: int, width: int
) -> None:
    for x in range(0, patch, LANES):
        for i in range(len(corners)):
            source, target = i * pitch + x, origin + corners[i] + x
            for _ in range(patch):
                store(band, target, load(band, target) + keep_first(load(stack, source), patch - x))
                source += patch
                target += width


@compiled
def _add_band(total: Floats, first_row: int, band: Floats) -> None:
    height = total.shape[2]
    for channel in range(band.shape[0]):
        for y in range(band.shape[1]):
            target = total[(first_row + y) // height, channel, (first_row + y) % height]
            for x in range(band.shape[2]):
                target[x] += band[channel, y, x]
