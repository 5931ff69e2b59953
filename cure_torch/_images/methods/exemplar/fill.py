"""Fills a picture with texture from known patches: first its narrow gaps, then its wide holes."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from cure_torch._core.box import Box
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import any_in_blocks
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.denoise.rounds import DenoiseRounds
from cure_torch._images.methods.exemplar.features import FeatureMaps, describe
from cure_torch._images.methods.exemplar.holes import LEAST_WIDTH, context, separate, wide_holes
from cure_torch._images.methods.exemplar.narrow import add_texture, gaps_to_texture
from cure_torch._images.methods.exemplar.render import render
from cure_torch._images.methods.exemplar.rounds import PRESETS, match_holes
from cure_torch._images.methods.exemplar.windows import HoleWindows, plan_windows
from cure_torch._images.methods.tangent.fill import Tangent
from cure_torch._images.planner.tiles import plan_tiles

_SEARCH_BYTES = 140  # For each pixel of the picture around a hole.
_RENDER_BYTES = 70  # For each pixel of a tile.
_RENDER_VECTORS = 18  # The copies of a tile that are alive at once.
_RIM = 4  # Pixels this near to a hole's box are covered by its matches.


class Exemplar(Tangent):
    """Copies patches into wide holes. Narrow gaps get the tangent fill, with texture added."""

    def margin(self, width: int) -> int:
        return context(width) if width >= LEAST_WIDTH else super().margin(width)

    def beyond_autograd(self, mask: Mask[Tensor]) -> Tensor:
        return wide_holes(mask.wanted)

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        holes = wide_holes(mask.wanted)
        if not holes.any():
            return self._fill_narrow_gaps(u, mask, advance)
        entry_share = 1 / int(mask.wanted.count_nonzero())
        pixel_share = entry_share * mask.wanted.shape[1]

        # The gaps come first, so that a hole among scattered pixels has whole patches to take.
        narrow = mask.only(~holes)
        if count := int(narrow.wanted.count_nonzero()):
            u = self._fill_narrow_gaps(u, narrow, share_of(advance, entry_share * count))

        unusable = holes | mask.ignored.any(1, keepdim=True)
        textured = u.detach().clone() if u.requires_grad else u
        most_pixels = self.budget.holes_at_once(_SEARCH_BYTES, u.device)
        for windows in plan_windows(separate(holes[:, 0]), u.shape, most_pixels):
            advance(pixel_share * self._fill_holes(textured, unusable[:, 0], windows))
        u = u if textured is u else torch.where(holes, textured, u)

        self.credit(self.name, holes & ~unusable)
        left = Mask(unusable, holes & unusable)  # These have too few known patches around them.
        if count := int(left.wanted.count_nonzero()):
            u = self.fill_by_tangent(u, left, share_of(advance, pixel_share * count))
        return u

    def denoise(
        self, u: Tensor, mask: Mask[Tensor], rounds: DenoiseRounds, advance: Advance
    ) -> Tensor:
        """Treat copied texture as known, since it is as noisy as its source."""
        missing = mask.missing & ~wide_holes(mask.gaps)
        return super().denoise(u, Mask(missing, mask.wanted), rounds, advance)

    def _fill_narrow_gaps(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        u = self.fill_by_tangent(u, mask, advance)
        gaps = gaps_to_texture(mask)
        if not gaps.any():
            return u
        self.credit(self.name, gaps)
        unusable = mask.missing.any(1, keepdim=True)
        return add_texture(u, gaps, unusable, int(self.options.seed), self.budget)

    def _fill_holes(self, u: Tensor, unfilled: Tensor, windows: HoleWindows) -> int:
        """Fill in place the holes that have enough sources, and return their pixel count.

        The filled pixels are also cleared in `unfilled`.
        """
        images, missing = windows.cut_out(u, padding=0), windows.cut_out(unfilled, padding=True)

        # The search ends at the largest size that fits. The pixels still come from the full size.
        scale = 1
        while windows.area > self.budget.fitting(_SEARCH_BYTES, windows.area) * scale**2:
            scale *= 2
        solutions = match_holes(
            _describe_smaller(images, missing, scale),
            windows.box.shrunk(scale),
            [hole.width / scale for hole in windows.holes],
            PRESETS[self.options.quality],
            int(self.options.seed),
        )

        in_hole_on_host = windows.hole_pixels()
        in_hole = torch.from_numpy(in_hole_on_host).to(u.device)
        pixel_bytes = _RENDER_BYTES + _RENDER_VECTORS * u.shape[1] * u.dtype.itemsize
        in_any_hole = torch.from_numpy(in_hole_on_host.any(0, keepdims=True))
        tiles = plan_tiles(in_any_hole, self.budget.fitting(pixel_bytes, windows.area))
        matched, count = windows.box.grown(_RIM, windows.shape), 0
        for solution in solutions:
            for tile in tiles:
                core, read = tile.core.overlap(windows.box), tile.box.overlap(matched)
                painted = render(images, missing, read, solution, scale)[..., *core.within(read)]
                for number, values in zip(solution.holes, painted, strict=True):
                    windows.paste(number, core, values, in_hole[number][core], u)
            for number in solution.holes:
                hole = windows.holes[number]
                pixels = in_hole[number][windows.box][Box.whole(hole.box.shape)]
                unfilled[hole.item][hole.box].masked_fill_(pixels, False)
                count += int(np.count_nonzero(hole.pixels))
        return count


def _describe_smaller(images: Tensor, unfilled: Tensor, scale: int) -> FeatureMaps:
    if scale > 1:
        planes = [avg_pool2d(plane, scale, ceil_mode=True) for plane in images.unbind(1)]
        images, unfilled = torch.stack(planes, 1), any_in_blocks(unfilled, scale)
    return describe(images, unfilled)
