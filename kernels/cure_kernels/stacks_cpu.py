"""Numba routines on groups of patches, shared by the group kernels.

A row of a patch is read as vectors of eight pixels, straight from the image.
"""

import numpy as np

from cure_kernels.simd import (
    Floats,
    Ints,
    add_multiples,
    compiled,
    load_eight,
    splat_eight,
    store,
    store_block,
    transpose,
    zero_block,
)

ROWS = 8  # Rows of a product held in registers: enough to hide the latency of two FMA units.

Band = tuple[int, int, int, int]  # The first image, how many; the first row, how many.


def check_members(members: Ints, shape: tuple[int, ...], patch: int) -> None:
    """The kernels check no bounds, so a number beyond the batch would crash the process."""
    count = shape[0] * (shape[2] - patch + 1) * (shape[3] - patch + 1)
    if members.size and members.view(np.uint32).max() >= count:
        raise IndexError(f"the members must be patch numbers from 0 to {count - 1}")


@compiled
def band_of(members: Ints, shape: tuple[int, int, int, int], patch: int) -> Band:
    """Return the images and the rows that the members cover."""
    down, across = np.uint32(shape[2] - patch + 1), np.uint32(shape[3] - patch + 1)
    first_item, last_item = members.min() // (down * across), members.max() // (down * across)
    if first_item == last_item:
        low, high = members.min() // across % down, members.max() // across % down
    else:
        low, high = down, 0
        for member in members.reshape(-1):
            row = np.uint32(np.uint32(member) // across) % down
            low, high = min(low, row), max(high, row)
    return int(first_item), int(last_item - first_item + 1), int(low), int(high - low + patch)


@compiled
def locate(
    members: Ints, shape: tuple[int, int, int, int], patch: int, band: Band, corners: Ints
) -> None:
    """Write where each member's corner lies in the first channel of a copy of the band."""
    _, _, height, width = shape
    first_item, _, first_row, rows = band
    down, across = np.uint32(height - patch + 1), np.uint32(width - patch + 1)
    for i in range(len(members)):
        line = np.uint32(np.uint32(members[i]) // across)
        item = np.uint32(line // down)
        row, column = line - item * down, members[i] - np.int64(line * across)
        corners[i] = ((item - first_item) * rows + np.int64(row) - first_row) * width + column


@compiled
def copy_band(image: Floats, band: Band) -> Floats:
    """Return a band as a flat (C, images, rows, W) array, with room for a vector to overrun it."""
    _, channels, _, width = image.shape
    first_item, items, first_row, rows = band
    size = rows * width
    copy = np.empty(channels * items * size + 8, np.float32)
    copy[-8:] = 0
    for channel in range(channels):
        for item in range(items):
            source = image[first_item + item, channel].reshape(-1)[first_row * width :]
            target = copy[(channel * items + item) * size :]
            for at in range(np.uint64(size)):
                target[at] = source[at]
    return copy


@compiled
def symmetric_product(left: Floats, right: Floats, rows: int, out: Floats, wide: int) -> None:
    """`out = left.T @ right`, which must be symmetric, for flat arrays of (rows, wide).

    Each block above the diagonal is the mirror of one below.
    """
    for i in range(0, wide, 8):
        for j in range(0, i + 1, 8):
            sums = zero_block()
            for k in range(rows):
                sums = add_multiples(left, k * wide + i, load_eight(right, k * wide + j), sums)
            store_block(out, i * wide + j, wide, sums)
            store_block(out, j * wide + i, wide, transpose(sums))


@compiled
def gather_centred(
    pixels: Floats,
    shape: tuple[int, int, int, int],
    band: Band,
    corners: Ints,
    patch: int,
    centred: Floats,
    stack: Floats,
    wide: int,
) -> None:
    """Write a group's patches, less their mean, as the columns of `stack`, which is `wide`.

    pixels: A copy of the band.
    centred: Room for eight pixels of each member.
    """
    for channel in range(shape[1]):
        for y in range(patch):
            for x in range(0, patch, 8):
                shift = (channel * band[1] * band[3] + y) * shape[3] + x
                target = ((channel * patch + y) * patch + x) * wide
                _gather(pixels, corners, shift, centred, stack, target, wide)


@compiled
def _gather(
    pixels: Floats, corners: Ints, shift: int, centred: Floats, stack: Floats, at: int, wide: int
) -> None:
    """Eight pixels of each member, less their mean, become eight rows of `stack`.

    Those beyond the patch's edge are overwritten by the next call.
    """
    mean = splat_eight(0.0)
    for corner in corners:
        mean = mean + load_eight(pixels, corner + shift)
    mean = mean * splat_eight(1 / len(corners))
    for i, corner in enumerate(corners):
        store(centred, 8 * i, load_eight(pixels, corner + shift) - mean)
    for i in range(0, wide, 8):
        block = (
            load_eight(centred, 8 * i),
            load_eight(centred, 8 * i + 8),
            load_eight(centred, 8 * i + 16),
            load_eight(centred, 8 * i + 24),
            load_eight(centred, 8 * i + 32),
            load_eight(centred, 8 * i + 40),
            load_eight(centred, 8 * i + 48),
            load_eight(centred, 8 * i + 56),
        )
        store_block(stack, at + i, wide, transpose(block))
