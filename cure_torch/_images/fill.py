"""Runs a method over a normalised batch: coarse to fine across wide holes, and tile by tile."""

import math
from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from cure_torch._images.pyramid import double, halve, smooth_fill
from cure_torch._images.regions import grow, holes_wider_than, sides, union
from cure_torch._images.tiles import MARGIN, blend_weights, plan_cores
from cure_torch._progress import Advance

_COARSE_WIDTH = 24  # Holes this wide are first filled at half the size.


class Rounds(Protocol):
    """An inpainting method."""

    def bytes_per_pixel(self, channels: int) -> int:
        """An estimate of its working memory in float32."""

    def __call__(self, u: Tensor, missing: Tensor, advance: Advance) -> Tensor:
        """Improve the missing entries of `u`, and report shares of the work that add up to 1."""


def fill(u: Tensor, missing: Tensor, rounds: Rounds, most_pixels: int, advance: Advance) -> Tensor:
    """Fill the missing entries of `u`, with at most `most_pixels` under way at once."""
    unguessed = missing
    if (wide := holes_wider_than(missing, _COARSE_WIDTH)).any():
        coarse = fill(*halve(u, missing), rounds, most_pixels, _share(advance, 0.25))
        u = torch.where(wide, double(coarse, u.shape), u)
        unguessed, advance = missing & ~wide, _share(advance, 0.75)

    cores = plan_cores(union(missing), most_pixels)
    tiles = [grow(core, MARGIN, u.shape) for core in cores]
    work = len(u) * sum(math.prod(sides(tile)) for tile in tiles)
    total, weight = torch.zeros_like(u), torch.zeros_like(u[0, 0])
    for core, tile in zip(cores, tiles, strict=True):
        say = blend_weights(core, tile, u)
        weight[tile] += say
        at_once = max(1, most_pixels // say.numel())
        for first in range(0, len(u), at_once):
            part = (slice(first, first + at_once), slice(None), *tile)
            if missing[part].any():
                start = smooth_fill(u[part].contiguous(), unguessed[part])
                share = _share(advance, start[:, 0].numel() / work)
                total[part] += say * rounds(start, missing[part], share)
    return torch.where(missing, total.div_(weight), u, out=total)


def _share(advance: Advance, share: float) -> Callable[[float], None]:
    return lambda amount: advance(share * amount)
