"""Fills a picture: narrow gaps by the tangent energy, then each wide hole from known patches."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import any_in_blocks
from cure_torch._masks.mask import Mask
from cure_torch._methods.exemplar.features import Layer, describe
from cure_torch._methods.exemplar.holes import LEAST_WIDTH, Hole, context, separate, wide_holes
from cure_torch._methods.exemplar.render import render
from cure_torch._methods.exemplar.rounds import PRESETS, match_hole
from cure_torch._methods.tangent import Tangent
from cure_torch._methods.tiled import fill_tiles
from cure_torch._planner.tiles import plan_tiles

_SEARCH_BYTES = 140  # For each pixel of the picture around a hole.
_RENDER_BYTES = 70  # For each pixel of a tile.
_RENDER_VECTORS = 18  # The copies of a tile that are alive at once.
_RIM = 4  # Pixels this near to a hole's box are covered by its matches.


class Exemplar(Tangent):
    """Copies texture into wide holes. The tangent method serves wherever none is copied."""

    def margin(self, width: int) -> int:
        return context(width) if width >= LEAST_WIDTH else super().margin(width)

    def beyond_autograd(self, mask: Mask[Tensor]) -> Tensor:
        return wide_holes(mask.wanted)

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        holes = wide_holes(mask.wanted)
        if not holes.any():
            return fill_tiles(u, mask, self.rounds, self.budget, advance)
        entry_share = 1 / int(mask.wanted.count_nonzero())
        pixel_share = entry_share * mask.wanted.shape[1]

        # The gaps come first, so that a hole among scattered pixels has whole patches to take.
        narrow = mask.only(~holes)
        if count := int(narrow.wanted.count_nonzero()):
            u = fill_tiles(
                u, narrow, self.rounds, self.budget, share_of(advance, entry_share * count)
            )

        unusable = holes | mask.ignored.any(1, keepdim=True)
        textured = u.detach().clone() if u.requires_grad else u
        for image, own_holes, unfilled in zip(textured, holes[:, 0], unusable[:, 0], strict=True):
            for hole in separate(own_holes):
                if self.fill_hole(image, unfilled, hole):
                    advance(pixel_share * int(hole.pixels.count_nonzero()))

        u = u if textured is u else torch.where(holes, textured, u)

        left = Mask(unusable, holes & unusable)  # These have too few known patches around them.
        if count := int(left.wanted.count_nonzero()):
            u = fill_tiles(
                u, left, self.rounds, self.budget, share_of(advance, pixel_share * count)
            )
        return u

    def denoise(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        """Treat copied texture as known, since it is as noisy as its source."""
        missing = mask.missing & ~wide_holes(mask.gaps)
        return super().denoise(u, Mask(missing, mask.wanted), advance)

    def fill_hole(self, image: Tensor, unfilled: Tensor, hole: Hole) -> bool:
        """Fill one hole of a (C, H, W) image in place and clear it in `unfilled`, if it can be."""
        around = hole.box.grown(context(hole.width), image.shape)
        image, unfilled, box = image[:, *around], unfilled[around], hole.box.within(around)

        # The search ends at the largest size that fits. The pixels still come from the full size.
        scale = 1
        while around.area > self.budget.fitting(_SEARCH_BYTES, around.area) * scale**2:
            scale *= 2
        solution = match_hole(
            _describe_smaller(image, unfilled, scale),
            box.shrunk(scale),
            hole.width / scale,
            PRESETS[self.options.quality],
            int(self.options.seed),
        )
        if solution is None:
            return False

        own = torch.zeros_like(unfilled)
        own[box] = hole.pixels
        matched = box.grown(_RIM, image.shape)
        pixel_bytes = _RENDER_BYTES + _RENDER_VECTORS * len(image) * image.dtype.itemsize
        for tile in plan_tiles(own[None], self.budget.fitting(pixel_bytes, around.area)):
            core, read = tile.core.overlap(box), tile.box.overlap(matched)
            painted = render(image, unfilled, read, solution, scale)[:, *core.within(read)]
            image[:, *core] = torch.where(own[core], painted, image[:, *core])
        unfilled &= ~own
        return True


def _describe_smaller(image: Tensor, unfilled: Tensor, scale: int) -> Layer:
    if scale > 1:
        image = torch.cat([avg_pool2d(plane[None], scale, ceil_mode=True) for plane in image])
        unfilled = any_in_blocks(unfilled, scale)
    return describe(image, unfilled)
