"""Runs rounds over a normalised batch: coarse to fine across wide holes, and in tiles."""

from typing import Protocol

import torch
from torch import Tensor

from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import any_in_blocks, holes_wider_than
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.shared.pyramid import double, halve, smooth_fill
from cure_torch._images.planner.budget import Budget
from cure_torch._images.planner.tiles import REACH, blend_weights, cut_out, depths, plan_batches

_COARSE_WIDTH = 24  # Holes this wide are first filled at half the size.


class Rounds(Protocol):
    """What a method does on a batch of tiles."""

    def bytes_per_pixel(self, channels: int) -> int:
        """Estimate the working memory in float32."""

    def __call__(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        """Improve the wanted entries of `u`, in each tile on its own."""


def fill_tiles(
    u: Tensor, mask: Mask[Tensor], rounds: Rounds, budget: Budget, advance: Advance
) -> Tensor:
    """Return `u` with its gaps filled. It may be changed in place."""
    needs_start = mask.missing
    wide = holes_wider_than(mask.wanted, _COARSE_WIDTH)
    if wide.view(torch.uint8).amax():
        wide &= ~mask.missing.all((2, 3), keepdim=True)  # A blank frame stays blank at every size.
    if wide.view(torch.uint8).amax():
        coarse, missing = halve(u, mask.missing)
        has_wide = wide.any((1, 2, 3), keepdim=True)
        coarse_mask = Mask(missing, missing & any_in_blocks(mask.wanted, 2) & has_wide)
        coarse = fill_tiles(coarse, coarse_mask, rounds, budget, share_of(advance, 0.25))
        u = _put(double(coarse, u.shape), wide, u)
        needs_start = mask.missing & ~wide
        advance = share_of(advance, 0.75)
    return refine_tiles(u, mask, needs_start, rounds, budget, advance)


def refine_tiles(
    u: Tensor,
    mask: Mask[Tensor],
    needs_start: Tensor,
    rounds: Rounds,
    budget: Budget,
    advance: Advance,
) -> Tensor:
    """Run the rounds on tiles over the wanted entries, and return `u` with them blended in.

    needs_start: The entries that hold nothing yet, and get a smooth fill first.
    """
    pixel_bytes = rounds.bytes_per_pixel(u.shape[1]) * u.dtype.itemsize // 4
    pixels = mask.wanted[:, 0] if mask.wanted.shape[1] == 1 else mask.wanted.any(1)
    batches = plan_batches(pixels, pixel_bytes, budget)
    work = sum(tile.box.area for batch in batches for tile in batch)
    total, weight = torch.zeros_like(u), torch.zeros_like(u[:, :1])
    for batch in batches:
        down, across = depths(batch, u)
        tile_mask = Mask(cut_out(mask.missing, batch), cut_out(mask.wanted, batch))
        tile_mask = tile_mask.only((down > -REACH) & (across > -REACH))
        start = smooth_fill(cut_out(u, batch), cut_out(needs_start, batch))
        weights = blend_weights(down, across)
        filled = weights * rounds(start, tile_mask, share_of(advance, start[:, 0].numel() / work))
        for number, tile in enumerate(batch):
            total[tile.item, :, *tile.box].add_(filled[number])
            weight[tile.item, :, *tile.box].add_(weights[number])
    return _put(total.div_(weight.masked_fill_(weight == 0, 1)), mask.wanted, u)


def _put(new: Tensor, where: Tensor, u: Tensor) -> Tensor:
    """Return `u` with some entries new. It is changed in place, unless autograd follows it."""
    return torch.where(where, new, u, out=None if new.requires_grad or u.requires_grad else u)
