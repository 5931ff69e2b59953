"""Overlapping tiles that cover the missing pixels, and little else.

All tiles of an image have one shape, so that they can be solved as one batch. The plan depends on
that image's mask alone, and is made on the host.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.regions import any_in_blocks, dilate
from cure_torch._core.volume import Flags
from cure_torch._images.masks.areas import disjoint_boxes, label
from cure_torch._images.planner.budget import Budget

MARGIN = 32  # A tile reads this many pixels of context around its core.
REACH = 20  # It fills this many pixels beyond its core.
# It is blended with its neighbours over this many pixels on each side of the core's edge.
FEATHER = 8

_BLOCK = 8  # Tiles are planned on blocks of this many pixels.
_SMALLEST_CORE = 64
_SMALL_IMAGE = 256**2  # Such an image is its own tile, so that images of one size share a batch.
_BLOCK_COST = 25 * _BLOCK**2  # Filling a block costs as much as carrying this many known pixels.


class Tile(NamedTuple):
    """A part of one image of a batch.

    item: The image's number.
    core: The pixels that the tile is responsible for.
    box: All that it reads.
    """

    item: int
    core: Box
    box: Box


def plan_batches(wanted: Tensor, pixel_bytes: int, budget: Budget) -> list[list[Tile]]:
    """Return the tiles for (B, H, W) flags, in lists that can be solved at once."""
    by_shape = defaultdict(list)
    for tile in plan_tiles(wanted, budget.fitting(pixel_bytes, wanted[0].numel())):
        by_shape[tile.box.shape].append(tile)
    most_pixels = budget.pixels_at_once(pixel_bytes, wanted.device)
    batches = []
    for alike in by_shape.values():
        count = max(1, most_pixels // alike[0].box.area)
        batches += [alike[first : first + count] for first in range(0, len(alike), count)]
    return batches


def plan_tiles(wanted: Tensor, most_pixels: int) -> list[Tile]:
    """Return tiles of at most about `most_pixels`, whose cores cover (B, H, W) flags."""
    blocks = any_in_blocks(wanted, _BLOCK).cpu().numpy()
    size = wanted.shape[1], wanted.shape[2]
    return [
        Tile(item, core, box)
        for item in np.flatnonzero(blocks.any((1, 2))).tolist()
        for core, box in _plan(blocks[item], size, most_pixels)
    ]


def _plan(blocks: Flags, size: tuple[int, int], most_pixels: int) -> list[tuple[Box, Box]]:
    """Try ever smaller cores, for as long as the tiles are too large or that saves work."""
    whole = Box.whole(size)
    if whole.area <= min(_SMALL_IMAGE, most_pixels):
        return [(whole, whole)]
    best, least_cost = [], np.inf
    parts, longest = [whole.shrunk(_BLOCK)], max(size)
    while True:
        parts = [half for part in parts for half in _split(blocks, part, longest // _BLOCK + 1)]
        cores = [part.enlarged(_BLOCK).overlap(whole) for part in parts]
        shape = _common_shape(cores, size)
        reached = [core.grown(REACH, size).shrunk(_BLOCK) for core in cores]
        work = sum(np.count_nonzero(blocks[box]) for box in reached)
        cost = _BLOCK_COST * int(work) + len(cores) * shape[0] * shape[1]
        is_last = longest <= _SMALLEST_CORE
        if cost < least_cost and (is_last or shape[0] * shape[1] <= most_pixels):
            best, least_cost = [(core, core.centred(shape, size)) for core in cores], cost
        if is_last or _BLOCK_COST * work > least_cost:
            return best
        longest = max(-(-longest // 2), _SMALLEST_CORE)


def _split(blocks: Flags, within: Box, longest: int) -> list[Box]:
    """Return disjoint boxes that cover the true blocks, none with a side above `longest`."""
    found = Box.around(blocks[within])
    if found is None:
        return []
    box = found.moved(within.top, within.left)
    height, width = box.shape
    if max(height, width) <= longest:
        return [box]
    if height >= width:
        first = Box.of(box.top, box.left, height // 2, width)
        second = Box(slice(first.rows.stop, box.rows.stop), box.columns)
    else:
        first = Box.of(box.top, box.left, height, width // 2)
        second = Box(box.rows, slice(first.columns.stop, box.columns.stop))
    return _split(blocks, first, longest) + _split(blocks, second, longest)


def _common_shape(cores: list[Box], size: tuple[int, int]) -> tuple[int, int]:
    """Return a shape that holds any core with its margin, rounded up so that tiles can batch."""
    needed = np.max([core.grown(MARGIN, size).shape for core in cores], axis=0)
    height, width = np.minimum(-(-needed // 16) * 16, size).tolist()
    return height, width


def plan_whole_gaps(missing: Tensor, wanted: Tensor) -> list[list[Tile]]:
    """Return tiles that each hold whole gaps of (B, H, W) flags, in lists of one shape."""
    size, by_shape = missing.shape[1:], defaultdict(list)
    blocks = (any_in_blocks(flags, _BLOCK).cpu().numpy() for flags in (dilate(missing, 2), wanted))
    for item, (image_missing, image_wanted) in enumerate(zip(*blocks, strict=True)):
        numbers, _ = label(image_missing)
        for area in disjoint_boxes(np.isin(numbers, numbers[image_wanted]) & image_missing):
            core = area.enlarged(_BLOCK).overlap(Box.whole(size))
            # Sides of 16, 24, 32, 48, 64 and so on waste little, and make few batches.
            step = 1 << max(3, (max(core.shape) - 1).bit_length() - 2)
            side = -(-max(core.shape) // step) * step
            shape = min(side, size[0]), min(side, size[1])
            by_shape[shape].append(Tile(item, core, core.centred(shape, size)))
    return list(by_shape.values())


def cut_out(batch: Tensor, tiles: list[Tile]) -> Tensor:
    """Return tiles of one shape from a (B, C, H, W) batch, stacked as (T, C, h, w)."""
    return torch.stack([batch[tile.item, :, *tile.box] for tile in tiles])


def depths(tiles: list[Tile], like: Tensor) -> tuple[Tensor, Tensor]:
    """Return how far inside its core each tile's rows, (T, 1, h, 1), and columns, (T, 1, 1, w),
    lie.
    """
    found = []
    for axis, length in enumerate(tiles[0].box.shape):
        cores = np.array([(tile.core[axis].start, tile.core[axis].stop) for tile in tiles])
        at = np.array([[tile.box[axis].start] for tile in tiles]) + np.arange(length) + 0.5
        found.append(like.new_tensor(np.minimum(at - cores[:, :1], cores[:, 1:] - at)))
    return found[0][:, None, :, None], found[1][:, None, None, :]


def blend_weights(down: Tensor, across: Tensor) -> Tensor:
    """Return each tile's weight in each pixel: a ramp across each edge of its core."""
    ramps = [(0.5 + depth / (2 * FEATHER)).clamp(0, 1) for depth in (down, across)]
    return ramps[0] * ramps[1]
