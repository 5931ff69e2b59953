"""Connected areas of missing pixels, found a strip at a time. Pixels connect by corners too."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags
from cure_torch._images.masks.bits import Bits

# The area outside a footprint is sought in blocks of this side, which scattered gaps seldom fill.
_BLOCK = 4


def label(flags: Flags) -> tuple[NDArray[np.int32], int]:
    """Number the areas of an (H, W) mask from 1, and count them."""
    from scipy import ndimage

    numbers, count = ndimage.label(flags, np.ones((3, 3)))
    return numbers, count


def disjoint_boxes(flags: Flags) -> list[Box]:
    """Return boxes around the areas of an (H, W) mask. Those that would overlap are joined."""
    from scipy.ndimage import find_objects

    covered = flags.copy()
    while True:
        boxes = [Box(*sides) for sides in find_objects(label(covered)[0])]
        if sum(box.area for box in boxes) == np.count_nonzero(covered):
            return boxes
        for box in boxes:
            covered[box] = True


def keep_only_holes(wanted: Bits, strips: list[Box], inland: bool, largest: float) -> None:
    """Clear the areas of more than `largest` pixels; if `inland`, those at the border too."""
    for band in range(wanted.shape[0]):
        sizes, at_border = _measure(wanted, band, strips)
        is_hole = sizes <= largest
        if inland:
            is_hole &= ~at_border
        first = 0
        for strip in strips:
            flags = wanted[strip]
            numbers, count = label(flags[band])
            flags[band] &= is_hole[first : first + count + 1][numbers]
            wanted[strip] = flags
            first += count + 1


def _measure(wanted: Bits, band: int, strips: list[Box]) -> tuple[NDArray[Any], Flags]:
    """For each number of each strip: its whole area's size, and whether that is at the border."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sizes, borders, links = [], [], [np.zeros((2, 0), int)]
    first, above = 0, None
    for strip in strips:
        numbers, count = label(wanted[strip][band])
        sizes.append(np.bincount(numbers.ravel(), minlength=count + 1))
        top, bottom = (np.where(row > 0, row + first, -1) for row in (numbers[0], numbers[-1]))
        borders.append(first + numbers[:, [0, -1]].ravel())
        if above is None:
            borders.append(top[top >= 0])
        else:
            for pairs in ((above, top), (above[1:], top[:-1]), (above[:-1], top[1:])):
                links.append(np.stack(pairs)[:, np.minimum(*pairs) >= 0])
        first, above = first + count + 1, bottom
    borders.append(bottom[bottom >= 0])

    ends = np.concatenate(links, axis=1)
    _, area = connected_components(coo_array((np.ones(ends.shape[1]), ends), (first, first)))
    at_border = np.isin(area, area[np.concatenate(borders)])
    return np.bincount(area, np.concatenate(sizes))[area], at_border


def outside_share(wanted: Bits, strips: list[Box]) -> float:
    """Estimate what share of the image lies in solid missing areas that touch its border."""
    _, height, width = wanted.shape
    edges = [Box.of(row, 0, 1, width) for row in (0, height - 1)]
    edges += [Box.of(0, column, height, 1) for column in (0, width - 1)]
    if min(height, width) < _BLOCK or not any(wanted[edge].any() for edge in edges):
        return 0
    side = max(_BLOCK, min(height, width) // 1024)
    solid = []
    for strip in strips:
        flags = wanted[strip].any(0)
        for axis, length in enumerate(flags.shape):
            flags = np.logical_and.reduceat(flags, np.arange(0, length, side), axis)
        solid.append(flags)
    numbers, _ = label(np.concatenate(solid))
    rim = np.concatenate([numbers[0], numbers[-1], numbers[:, 0], numbers[:, -1]])
    return float(np.isin(numbers, rim[rim > 0]).mean())
