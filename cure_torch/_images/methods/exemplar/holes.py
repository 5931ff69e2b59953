"""Finds the wide holes in a mask, and the order in which to fill them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.regions import (
    any_in_blocks,
    are_scattered,
    dilate,
    holes_wider_than,
    touching,
)
from cure_torch._core.volume import Flags
from cure_torch._images.masks.areas import label

# In pixels. Across a narrower gap, the tangent method's patches see both sides and are more
# accurate.
LEAST_WIDTH = 20

# A square and a cross of these sides stand in for a disc of that width.
_DISC_SQUARE, _DISC_BAR = 14, 8
_LIMB_WIDTH = 5  # The limbs and the pointed ends of a hole belong to it, down to this width.
_RAGGED_RIM = 2  # So do the missing pixels this near to it.
_BLOCK = 4  # Holes are told apart and measured on blocks of this many pixels.
_LEAST_CONTEXT = 128
_LEAST_PIECE = 512  # A longer hole, such as a cable across the picture, is filled in pieces.


class Hole(NamedTuple):
    """One connected hole, or a piece of a long one.

    item: Its image's number in the batch.
    box: Its place in the image.
    pixels: Which pixels of the box belong to it.
    width: The diameter of the largest disc that fits in it.
    """

    item: int
    box: Box
    pixels: Flags
    width: int


def context(width: int) -> int:
    """Return how many pixels around a hole of this width are searched for source patches."""
    return max(_LEAST_CONTEXT, 3 * width // 2)


def wide_holes(missing: Tensor) -> Tensor:
    """Return the (B, 1, H, W) pixels that lie in a wide hole through all channels."""
    missing = missing.all(1, keepdim=True)
    if min(missing.shape[2:]) < LEAST_WIDTH:
        return torch.zeros_like(missing)
    discs = _disc_corners(missing)
    if not discs.view(torch.uint8).amax():
        return torch.zeros_like(missing)

    limbs = holes_wider_than(missing, _LIMB_WIDTH)
    objects = torch.from_numpy(_areas_around(limbs, discs)).to(missing.device)
    # Among scattered pixels, chance makes discs and limbs, and those would join up everywhere.
    is_scattered = are_scattered(missing, ~missing, dims=(1, 2, 3))[:, None, None, None]
    squares = dilate(holes_wider_than(missing, LEAST_WIDTH), LEAST_WIDTH // 2) & limbs
    return dilate(torch.where(is_scattered, squares, objects), _RAGGED_RIM) & missing


def _disc_corners(missing: Tensor) -> Tensor:
    """Return where a disc of `LEAST_WIDTH` lies in missing pixels, by its box's corner."""
    down, across = (side - LEAST_WIDTH + 1 for side in missing.shape[2:])
    known, blocked = ~missing, []
    for shape in ((_DISC_SQUARE,) * 2, (_DISC_BAR, LEAST_WIDTH), (LEAST_WIDTH, _DISC_BAR)):
        top, left = ((LEAST_WIDTH - side) // 2 for side in shape)
        blocked.append(touching(known, *shape)[..., *Box.of(top, left, down, across)])
    return ~(blocked[0] | blocked[1] | blocked[2])


def _areas_around(limbs: Tensor, corners: Tensor) -> Flags:
    """Return the connected areas of `limbs` that hold one of the discs at `corners`."""
    areas, half = limbs.cpu().numpy().copy(), LEAST_WIDTH // 2
    for image_areas, discs in zip(areas[:, 0], corners[:, 0].cpu().numpy(), strict=True):
        if box := Box.around(image_areas):
            numbers, count = label(image_areas[box])
            rows, columns = np.nonzero(discs[box])
            is_kept = np.zeros(count + 1, bool)
            is_kept[numbers[rows + half, columns + half]] = True
            image_areas[box] = is_kept[numbers]
    return np.asarray(areas)


def separate(holes: Tensor) -> list[Hole]:
    """Return the holes of (B, H, W) flags, narrowest first: those are the surest sources."""
    blocks = any_in_blocks(holes, _BLOCK).cpu().numpy()
    found = [
        piece
        for item, flags in enumerate(holes.cpu().numpy())
        for hole in _connected(item, flags, blocks[item])
        for piece in _pieces(hole)
    ]
    return sorted(found, key=lambda hole: hole.width)


def _connected(item: int, flags: Flags, blocks: Flags) -> Iterator[Hole]:
    from scipy import ndimage

    numbers, _ = label(blocks)
    for number, sides in enumerate(ndimage.find_objects(numbers), start=1):
        extent = Box(*sides).grown(1, blocks.shape)
        in_hole = numbers[extent] == number
        width = _BLOCK * (2 * int(ndimage.distance_transform_edt(in_hole).max()) - 1)
        box = extent.enlarged(_BLOCK).overlap(Box.whole(flags.shape))
        pixels = in_hole.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[Box.whole(box.shape)]
        yield Hole(item, box, flags[box] & pixels, max(width, LEAST_WIDTH))


def _pieces(hole: Hole) -> Iterator[Hole]:
    longest = max(_LEAST_PIECE, 4 * hole.width)
    height, length = hole.pixels.shape
    for rows in _even_cuts(height, longest):
        for columns in _even_cuts(length, longest):
            if found := Box.around(hole.pixels[rows, columns]):
                part = found.moved(rows.start, columns.start)
                box = part.moved(hole.box.top, hole.box.left)
                yield hole._replace(box=box, pixels=hole.pixels[part])


def _even_cuts(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]
