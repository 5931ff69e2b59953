"""Resizes a mask that has another scale than its image."""

import numpy as np

from cure_torch._core.volume import Flags

_NEARLY_WHOLE = 0.97  # A mask that is larger than this share was more likely cropped than scaled.


def is_smaller_copy(shape: tuple[int, ...], image: tuple[int, ...]) -> bool:
    """Return whether `shape` is the image's height and width scaled down by one factor."""
    (height, width), (full_height, full_width) = shape[:2], image
    # Each side allows the factors that round to it, up or down. The two ranges must overlap.
    least = max((height - 1) / full_height, (width - 1) / full_width)
    most = min((height + 1) / full_height, (width + 1) / full_width)
    return least < most < _NEARLY_WHOLE and min(height, width) > 1


def enlarge(marks: Flags, shape: tuple[int, ...]) -> Flags:
    """Return a larger mask, where a pixel is marked if it overlaps any that was."""
    for axis, length in enumerate(shape):
        if (old_length := marks.shape[axis]) != length:
            edges = np.arange(length + 1) * old_length
            first, last = edges[:-1] // length, (edges[1:] - 1) // length
            marks = marks.take(first, axis) | marks.take(last, axis)
    return marks


def shrink(marks: Flags, shape: tuple[int, ...]) -> Flags:
    """Return the mask of a reduced copy, where a pixel is marked if any that it stands for is."""
    for axis, length in enumerate(shape):
        marks = np.logical_or.reduceat(marks, np.arange(length) * marks.shape[axis] // length, axis)
    return marks
