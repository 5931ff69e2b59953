"""Which missing pixels are wide holes, and the order and surroundings in which they are filled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.regions import any_in_blocks, dilate, holes_wider_than

LEAST_WIDTH = 20  # Across anything narrower, tangent's patches see both sides and are more exact.

_TIP_WIDTH = 5  # The rounded and pointed ends of a hole belong to it, down to this width.
_RAGGED_RIM = 2  # So do the missing pixels this near to it.
_BLOCK = 4  # Holes are told apart and measured on blocks of this many pixels.
_LEAST_CONTEXT = 128
_LEAST_PIECE = 512  # A longer hole, such as a cable across the picture, is filled in pieces.


class Hole(NamedTuple):
    """One connected hole, or a piece of a long one.

    box: Its place in the image.
    pixels: Which pixels of the box belong to it.
    width: The diameter of the largest disc that fits in it.
    """

    box: Box
    pixels: Tensor
    width: int


def context(width: int) -> int:
    """Return how far around a hole of this width its sources lie."""
    return max(_LEAST_CONTEXT, 3 * width // 2)


def wide_holes(missing: Tensor) -> Tensor:
    """The (B, 1, H, W) pixels that lie in a wide hole through all channels."""
    missing = missing.all(1, keepdim=True)
    if min(missing.shape[2:]) < LEAST_WIDTH:
        return torch.zeros_like(missing)
    holes = holes_wider_than(missing, LEAST_WIDTH)
    if holes.any():
        holes = dilate(holes, LEAST_WIDTH // 2) & holes_wider_than(missing, _TIP_WIDTH)
        holes = dilate(holes, _RAGGED_RIM) & missing
    return holes


def separate(holes: Tensor) -> list[Hole]:
    """The holes of an (H, W) mask, narrowest first: those are surest, and then serve the rest."""
    from scipy import ndimage

    blocks = any_in_blocks(holes, _BLOCK).cpu().numpy()
    numbers, _ = ndimage.label(blocks, np.ones((3, 3)))
    found: list[Hole] = []
    for number, sides in enumerate(ndimage.find_objects(numbers), start=1):
        extent = Box(*sides).grown(1, blocks.shape)
        own = numbers[extent] == number
        width = _BLOCK * (2 * int(ndimage.distance_transform_edt(own).max()) - 1)
        box = extent.enlarged(_BLOCK).overlap(Box.whole(holes.shape))
        pixels = torch.from_numpy(own.repeat(_BLOCK, 0).repeat(_BLOCK, 1)).to(holes.device)
        height, length = holes[box].shape
        found += _pieces(Hole(box, holes[box] & pixels[:height, :length], max(width, LEAST_WIDTH)))
    return sorted(found, key=lambda hole: hole.width)


def _pieces(hole: Hole) -> Iterator[Hole]:
    longest = max(_LEAST_PIECE, 4 * hole.width)
    height, length = hole.pixels.shape
    flags = hole.pixels.cpu().numpy()
    for rows in _even_cuts(height, longest):
        for columns in _even_cuts(length, longest):
            if found := Box.around(flags[rows, columns]):
                part = found.moved(rows.start, columns.start)
                yield Hole(part.moved(hole.box.top, hole.box.left), hole.pixels[part], hole.width)


def _even_cuts(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]
