"""Fills a picture: narrow gaps by the tangent energy, then each wide hole from known patches."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from cure_torch._core.progress import Advance, share_of
from cure_torch._images.fill import Room, Rounds, fill
from cure_torch._images.methods.exemplar.features import Layer, describe
from cure_torch._images.methods.exemplar.holes import Hole, context, separate, wide_holes
from cure_torch._images.methods.exemplar.render import render
from cure_torch._images.methods.exemplar.rounds import Preset, match_hole
from cure_torch._images.regions import any_in_blocks, grow, moved, overlap, shrunk
from cure_torch._images.tiles import plan_tiles

_SEARCH_BYTES = 140  # For each pixel of the picture round a hole.
_RENDER_BYTES = 70  # For each pixel of a tile.
_RENDER_VECTORS = 18  # The copies of a tile that are alive at once.
_RIM = 4  # Pixels this near to a hole's box are covered by its matches.


@dataclass(frozen=True)
class Exemplar:
    """Fills wide holes within `max_memory` bytes."""

    preset: Preset
    max_memory: int
    seed: int

    def fill(
        self,
        u: Tensor,
        missing: Tensor,
        wanted: Tensor,
        rounds: Rounds,
        room: Room,
        advance: Advance,
    ) -> Tensor:
        """Like `fill`, whose `rounds` serve wherever no texture is copied."""
        holes = wide_holes(wanted)
        if not holes.any():
            return fill(u, missing, wanted, rounds, room, advance)
        entry_share = 1 / int(wanted.count_nonzero())
        pixel_share = entry_share * missing.shape[1]

        # The gaps come first, so that a hole among scattered pixels has whole patches to take.
        gaps = wanted & ~holes
        if gaps.any():
            gaps_advance = share_of(advance, entry_share * int(gaps.count_nonzero()))
            u = fill(u, missing, gaps, rounds, room, gaps_advance)

        unusable = holes if wanted is missing else holes | (missing & ~wanted).any(1, keepdim=True)
        for image, own_holes, unfilled in zip(u, holes[:, 0], unusable[:, 0], strict=True):
            for hole in separate(own_holes):
                if self._fill_hole(image, unfilled, hole):
                    advance(pixel_share * int(hole.pixels.count_nonzero()))

        holes &= unusable
        if holes.any():  # Those that are left have too few known patches round them.
            rest_advance = share_of(advance, pixel_share * int(holes.count_nonzero()))
            u = fill(u, unusable, holes, rounds, room, rest_advance)
        return u

    def _fill_hole(self, image: Tensor, unfilled: Tensor, hole: Hole) -> bool:
        """Fill one hole of a (C, H, W) image in place and clear it in `unfilled`, if it can be."""
        rows, columns = grow(hole.box, context(hole.width), image.shape)
        image, unfilled = image[:, rows, columns], unfilled[rows, columns]
        box = moved(hole.box, -rows.start, -columns.start)

        # The search ends at the largest size that fits. The pixels still come from the full size.
        scale = 1
        while unfilled.numel() * _SEARCH_BYTES > self.max_memory * scale**2:
            scale *= 2
        solution = match_hole(
            _describe_smaller(image, unfilled, scale),
            shrunk(box, scale),
            hole.width / scale,
            self.preset,
            self.seed,
        )
        if solution is None:
            return False

        own = torch.zeros_like(unfilled)
        own[box] = hole.pixels
        matched = grow(box, _RIM, image.shape)
        pixel_bytes = _RENDER_BYTES + _RENDER_VECTORS * len(image) * image.dtype.itemsize
        for _, core, around in plan_tiles(own[None], self.max_memory // pixel_bytes):
            core, tile = overlap(core, box), overlap(around, matched)
            painted = render(image, unfilled, tile, solution, scale)
            rows, columns = moved(core, -tile[0].start, -tile[1].start)
            target = image[:, core[0], core[1]]
            target.copy_(torch.where(own[core], painted[:, rows, columns], target))
        unfilled &= ~own
        return True


def _describe_smaller(image: Tensor, unfilled: Tensor, scale: int) -> Layer:
    if scale > 1:
        image = torch.cat([avg_pool2d(plane[None], scale, ceil_mode=True) for plane in image])
        unfilled = any_in_blocks(unfilled, scale)
    return describe(image, unfilled)
