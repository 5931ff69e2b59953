"""The group product in Numba.

Each piece of the groups adds into a band of its own, and the bands are summed in order. An image's
pieces depend neither on the thread count nor on the other images, so neither do its bits.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels.simd import (
    Floats,
    Ints,
    add_multiples,
    compiled,
    fma,
    load_eight,
    prefetch,
    splat_eight,
    spread_eight,
    store,
    zero_block,
)
from cure_kernels.stacks_cpu import ROWS, Band, band_of, check_members, copy_band, locate
from cure_kernels.threads import run_each, split

_GROUPS_IN_A_PIECE = 192


def group_product(image: Tensor, members: Tensor, matrices: Tensor, patch: int) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    if spare := -members.shape[1] % ROWS:  # Fill the last block of rows with weightless members.
        members = torch.cat([members, members[:, :1].expand(-1, spare)], dim=1)
        matrices = pad(matrices, (0, spare, 0, spare))
    pixels, numbers, weights = (x.contiguous().numpy() for x in (image, members, matrices))
    check_members(numbers, pixels.shape, patch)
    bands: dict[int, tuple[Band, Floats]] = {}

    def work(piece: slice) -> None:
        bands[piece.start] = _sum_groups(pixels, numbers[piece], weights[piece], patch)

    run_each(work, _pieces(numbers, pixels.shape, patch))
    total = np.zeros(pixels.shape, np.float32)
    for _, (band, sums) in sorted(bands.items()):
        _add_band(total, band, sums)
    return torch.from_numpy(total)


def _pieces(members: Ints, shape: tuple[int, ...], patch: int) -> list[slice]:
    """Cut the groups wherever the image changes, and evenly in between."""
    images = members[:, 0] // ((shape[2] - patch + 1) * (shape[3] - patch + 1))
    cuts = [0, *(np.flatnonzero(images[1:] != images[:-1]) + 1).tolist(), len(images)]
    return [
        slice(start + piece.start, start + piece.stop)
        for start, stop in pairwise(cuts)
        for piece in split(stop - start, _GROUPS_IN_A_PIECE)
    ]


@compiled
def _sum_groups(image: Floats, members: Ints, matrices: Floats, patch: int) -> tuple[Band, Floats]:
    """Sum some groups into the band that they touch."""
    _, channels, _, width = image.shape
    band = band_of(members, image.shape, patch)
    pixels, rows = copy_band(image, band), band[1] * band[3]
    total = np.zeros(len(pixels), np.float32)
    shifts, kept = _strips(channels, rows, width, patch)
    size, in_threes = members.shape[1], len(shifts) // 3 * 3
    corners, weights = np.empty(size, np.int64), matrices.reshape(-1)

    for g in range(len(members)):
        locate(members[g], image.shape, patch, band, corners)
        matrix, zero = g * size * size, splat_eight(0)
        # Four members by three strips fill the registers, and take 7 loads for 12 FMAs.
        for strip in range(0, in_threes, 3):
            s0, s1, s2 = shifts[strip], shifts[strip + 1], shifts[strip + 2]
            for i in range(0, size, 4):
                if strip == 0:  # The matrices do not fit in the cache, so the next is fetched now.
                    for ahead in range((size + i) * size, (size + i + 4) * size, 16):
                        prefetch(weights, matrix + ahead)
                a = b = c = d = zero, zero, zero
                for k in range(size):
                    at, weight = corners[np.uint64(k)], matrix + k * size + i
                    three = (
                        load_eight(pixels, at + s0),
                        load_eight(pixels, at + s1),
                        load_eight(pixels, at + s2),
                    )
                    a = _add_multiple(a, spread_eight(weights, weight), three)
                    b = _add_multiple(b, spread_eight(weights, weight + 1), three)
                    c = _add_multiple(c, spread_eight(weights, weight + 2), three)
                    d = _add_multiple(d, spread_eight(weights, weight + 3), three)
                for member_row in range(3):
                    lanes = load_eight(kept, 8 * (strip + member_row))
                    four = a[member_row], b[member_row], c[member_row], d[member_row]
                    _add_rows(total, corners, i, shifts[strip + member_row], four, lanes)
        for strip in range(in_threes, len(shifts)):
            for i in range(0, size, ROWS):
                sums = zero_block()
                for k in range(size):
                    values = load_eight(pixels, corners[np.uint64(k)] + shifts[strip])
                    sums = add_multiples(weights, matrix + k * size + i, values, sums)
                _add_rows(total, corners, i, shifts[strip], sums, load_eight(kept, 8 * strip))
    return band, total[:-8].reshape(channels, band[1], band[3] * width)


@compiled
def _strips(channels: int, rows: int, width: int, patch: int) -> tuple[Any, Floats]:
    """Cut a patch into strips of eight pixels: where each starts, and 1 for its lanes inside."""
    across = (patch + 7) // 8
    count = channels * patch * across
    shifts, kept = np.empty(count, np.int64), np.empty(8 * count, np.float32)
    for strip in range(count):
        line, x = strip // across, strip % across * 8
        shifts[strip] = (line // patch * rows + line % patch) * width + x
        for lane in range(8):
            kept[8 * strip + lane] = x + lane < patch
    return shifts, kept


@compiled
def _add_multiple(sums: Any, factor: Any, three: Any) -> Any:
    return (
        fma(factor, three[0], sums[0]),
        fma(factor, three[1], sums[1]),
        fma(factor, three[2], sums[2]),
    )


@compiled
def _add_rows(band: Floats, corners: Ints, first: int, shift: int, rows: Any, kept: Any) -> None:
    """Add one strip of some members at their places, in the lanes where `kept` is 1."""
    for row in range(len(rows)):
        at = corners[np.uint64(first + row)] + shift
        store(band, at, fma(rows[row], kept, load_eight(band, at)))


@compiled
def _add_band(total: Floats, band: Band, sums: Floats) -> None:
    first_item, items, first_row, _ = band
    for channel in range(len(sums)):
        for item in range(items):
            target = total[first_item + item, channel].reshape(-1)[first_row * total.shape[3] :]
            source = sums[channel, item]
            for at in range(np.uint64(len(source))):
                target[at] += source[at]
