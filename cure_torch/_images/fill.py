"""Runs a method over a normalised batch: coarse to fine across wide holes, and in tiles."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from cure_torch._core.progress import Advance, share_of
from cure_torch._images.pyramid import double, halve, smooth_fill
from cure_torch._images.regions import any_in_blocks, holes_wider_than, sides
from cure_torch._images.tiles import REACH, Tile, blend_weights, cut_out, depths, plan_tiles

_COARSE_WIDTH = 24  # Holes this wide are first filled at half the size.


class Rounds(Protocol):
    """An inpainting method."""

    def bytes_per_pixel(self, channels: int) -> int:
        """An estimate of its working memory in float32."""

    def __call__(self, u: Tensor, missing: Tensor, wanted: Tensor, advance: Advance) -> Tensor:
        """Improve the `wanted` entries of `u`, in each image on its own.

        Reports shares of the work that add up to 1.
        """


class Room(NamedTuple):
    """The most pixels in one tile, and in one batch of tiles. Only the first changes a result."""

    tile: int
    batch: int


def fill(
    u: Tensor, missing: Tensor, wanted: Tensor, rounds: Rounds, room: Room, advance: Advance
) -> Tensor:
    """Fill the `wanted` ones among the missing entries of `u`, in place. Returns `u`."""
    needs_start = missing
    wide = holes_wider_than(wanted, _COARSE_WIDTH)
    if wide.view(torch.uint8).amax():
        wide &= ~missing.all((2, 3), keepdim=True)  # A blank frame stays blank at every size.
    if wide.view(torch.uint8).amax():
        coarse, coarse_missing = halve(u, missing)
        has_wide = wide.any((1, 2, 3), keepdim=True)
        coarse_wanted = coarse_missing & any_in_blocks(wanted, 2) & has_wide
        coarse = fill(coarse, coarse_missing, coarse_wanted, rounds, room, share_of(advance, 0.25))
        torch.where(wide, double(coarse, u.shape), u, out=u)
        needs_start = missing & ~wide
        advance = share_of(advance, 0.75)
    return refine_tiles(u, missing, wanted, needs_start, rounds, room, advance)


def refine_tiles(
    u: Tensor,
    missing: Tensor,
    wanted: Tensor,
    needs_start: Tensor,
    rounds: Rounds,
    room: Room,
    advance: Advance,
) -> Tensor:
    """Run a method on tiles over the `wanted` entries, and blend them into `u`. Returns `u`.

    needs_start: The entries that hold nothing yet, and get a smooth fill first.
    """
    tiles = plan_tiles(wanted[:, 0] if wanted.shape[1] == 1 else wanted.any(1), room.tile)
    work = sum(math.prod(sides(tile.box)) for tile in tiles)
    total, weight = torch.zeros_like(u), torch.zeros_like(u[:, :1])
    for batch in _batches(tiles, room.batch):
        down, across = depths(batch, u)
        own = cut_out(wanted, batch) & (down > -REACH) & (across > -REACH)
        start = smooth_fill(cut_out(u, batch), cut_out(needs_start, batch))
        batch_advance = share_of(advance, start[:, 0].numel() / work)
        weights = blend_weights(down, across)
        filled = weights * rounds(start, cut_out(missing, batch), own, batch_advance)
        for number, (item, _, (rows, columns)) in enumerate(batch):
            total[item, :, rows, columns].add_(filled[number])
            weight[item, :, rows, columns].add_(weights[number])
    return torch.where(wanted, total.div_(weight), u, out=u)


def _batches(tiles: list[Tile], most_pixels: int) -> Iterator[list[Tile]]:
    by_shape = defaultdict(list)
    for tile in tiles:
        by_shape[sides(tile.box)].append(tile)
    for shape, alike in by_shape.items():
        count = max(1, most_pixels // math.prod(shape))
        for first in range(0, len(alike), count):
            yield alike[first : first + count]
