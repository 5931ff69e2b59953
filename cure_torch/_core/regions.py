"""Morphological operations on masks, each of which takes linear time."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_torch._core import hardware

# A gap counts as a hole if it holds a square of this side, in pixels. Across a narrower gap, the
# tangent method's usual patches reach known pixels on both sides.
HOLE_WIDTH = 12
# A GPU reads a window of up to this many pixels faster in one operation than by doubling.
_SHORT = 32


def touching(mask: Tensor, height: int, width: int) -> Tensor:
    """Return, for each position of a window that fits, whether it holds a true entry."""
    for axis, size in ((-2, height), (-1, width)):
        covered = 1
        if 1 < size <= min(_SHORT, mask.shape[axis]) and hardware.is_accelerator(mask.device):
            mask, covered = mask.unfold(axis, size, 1).any(-1), size
        while covered < size:  # Each pass doubles the length that an entry covers.
            shift = min(covered, size - covered)
            length = mask.shape[axis] - shift
            mask = mask.narrow(axis, 0, length) | mask.narrow(axis, shift, length)
            covered += shift
    return mask


def holes_wider_than(missing: Tensor, size: int) -> Tensor:
    """Return the pixels of all wholly missing squares of this size: a morphological opening."""
    height, width = min(size, missing.shape[-2]), min(size, missing.shape[-1])
    empty = ~touching(~missing, height, width)
    return touching(pad(empty, (width - 1, width - 1, height - 1, height - 1)), height, width)


def dilate(mask: Tensor, radius: int) -> Tensor:
    """Return the pixels within `radius` rows and columns of a true entry."""
    return touching(pad(mask, [radius] * 4), 2 * radius + 1, 2 * radius + 1)


def any_in_blocks(mask: Tensor, size: int) -> Tensor:
    """Shrink a mask: an entry is true if any is in its block of `size` x `size`."""
    mask = pad(mask, (0, -mask.shape[-1] % size, 0, -mask.shape[-2] % size))
    return touching(mask, size, size)[..., ::size, ::size]


def wide_gaps(gaps: Tensor, size: int) -> Tensor:
    """Return the gaps that hold a square of this size, including their tips and ragged edges."""
    if min(gaps.shape[-2:]) < size:
        return torch.zeros_like(gaps)
    return dilate(holes_wider_than(gaps, size), size // 2) & gaps


def are_scattered(gaps: Tensor, known: Tensor, dims: tuple[int, ...] | None = None) -> Tensor:
    """Return whether gaps lie within two pixels of most of the known ones, counted along `dims`."""
    return 2 * (dilate(gaps, 2) & known).count_nonzero(dims) > known.count_nonzero(dims)
