"""Overlapping tiles that cover the missing pixels, and little else."""

import math

import torch
from torch import Tensor

from cure_torch._images.regions import Box, bounding_box, grow, sides

MARGIN = 32  # The context that a tile reads round its core.
FEATHER = 8  # Tiles blend over this many pixels on each side of the cut between their cores.

_SMALLEST_CORE = 64
_TILE_OVERHEAD = 160**2  # The fixed cost of one more tile, in pixels.


def plan_cores(missing: Tensor, most_pixels: int, within: Box | None = None) -> list[Box]:
    """Disjoint boxes over the true entries of an (H, W) mask.

    A box is halved if it would not fit with its margin, or if that sheds enough known pixels.
    """
    box = bounding_box(missing, within)
    if box is None:
        return []
    (rows, columns), (height, width) = box, sides(box)
    too_large = _area(box, missing) > most_pixels
    if max(height, width) <= (_SMALLEST_CORE if too_large else 3 * _SMALLEST_CORE):
        return [box]
    side = rows if height >= width else columns
    middle = (side.start + side.stop) // 2
    cores = []
    for half in (slice(side.start, middle), slice(middle, side.stop)):
        cores += plan_cores(missing, most_pixels, (half, columns) if side is rows else (rows, half))
    cost = sum(_area(core, missing) + _TILE_OVERHEAD for core in cores)
    return cores if too_large or cost < 0.9 * _area(box, missing) else [box]


def _area(core: Box, image: Tensor) -> int:
    return math.prod(sides(grow(core, MARGIN, image.shape)))


def blend_weights(core: Box, tile: Box, like: Tensor) -> Tensor:
    """A tile's say in each of its pixels: a ramp across each edge of its core."""
    ramps = []
    for inner, outer in zip(core, tile, strict=True):
        at = torch.arange(outer.start, outer.stop, device=like.device, dtype=like.dtype) + 0.5
        depth = torch.minimum(at - inner.start, inner.stop - at)
        ramps.append((0.5 + depth / (2 * FEATHER)).clamp(0, 1))
    return ramps[0][:, None] * ramps[1]
