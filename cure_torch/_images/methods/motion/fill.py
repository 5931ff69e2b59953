"""Fills a video's holes from other frames. What no frame shows gets texture that moves along."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import HOLE_WIDTH, are_scattered, dilate, holes_wider_than, wide_gaps
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.exemplar.fill import Exemplar
from cure_torch._images.methods.exemplar.holes import context, wide_holes
from cure_torch._images.methods.motion.flow import Flow, find_flow
from cure_torch._images.methods.motion.trajectories import borrow
from cure_torch._images.methods.shared.pyramid import smooth_fill
from cure_torch._images.methods.tangent.stack import TangentStack


class MotionPreset(NamedTuple):
    """The amount of work that the motion method does.

    warps: How often the flow is improved at each size.
    views: How many frames a pixel draws on, in each direction.
    """

    warps: int
    views: int


PRESETS = {"fast": MotionPreset(2, 2), "balanced": MotionPreset(3, 3), "best": MotionPreset(6, 5)}

_SMALLEST_SIDE = 16  # A smaller frame has too few cells for a flow.
# A gap of only this many pixels follows the motion too if it stays in place, as a subtitle does.
_STROKE = 2
_SLIVER = 3  # What no frame shows is not worth texture if it is narrower than this.
_VOLUME_TREND = 0.15  # The slices of a brain gave 0.3, and no video more than 0.02.
_MOST_KEY_FRAMES = 8  # Each costs a still picture's fill. A shot seldom needs more than three.


class Motion(TangentStack):
    """Holes follow the optical flow. Scattered gaps and lost frames get the tangent method."""

    reads_locally = True

    def margin(self, width: int) -> int:
        return context(width)

    def beyond_autograd(self, mask: Mask[Tensor]) -> Tensor:
        return _find_holes(mask)

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        holes = _find_holes(mask)
        narrow = mask.only(~holes)
        share = float(narrow.wanted.count_nonzero() / mask.wanted.count_nonzero())
        if share:
            u = self.fill_by_tangent(u, narrow, share_of(advance, share))
        if share == 1:
            return u

        frames = u.detach().masked_fill(holes | mask.ignored.any(1, keepdim=True), torch.nan)
        flow = find_flow(frames.mean(1, keepdim=True), _boxes(holes), self._preset.warps)
        may_be_a_volume = self.options.method == "auto" and u.shape[1] == 1
        if may_be_a_volume and flow.trend > _VOLUME_TREND:
            return self.fill_by_tangent(u, mask.after(narrow.wanted), share_of(advance, 1 - share))
        self.credit(self.name, holes)
        u = torch.where(holes, self._fill_holes(frames, holes, flow), u)
        advance(1 - share)
        return u

    @property
    def _preset(self) -> MotionPreset:
        return PRESETS[self.options.quality]

    def _fill_holes(self, frames: Tensor, holes: Tensor, flow: Flow) -> Tensor:
        """Fill frames that have NaN in all their gaps."""
        still = Exemplar("exemplar", self.options, self.budget)
        for _ in range(_MOST_KEY_FRAMES):
            borrow(frames, holes, flow, self._preset.views)
            missing = frames[:, :1].isnan()
            holes = holes & missing
            sizes = holes_wider_than(holes, _SLIVER).sum((1, 2, 3))
            if not sizes.any():
                break
            number = int(sizes.argmax())
            key = slice(number, number + 1)
            key_mask = Mask(missing[key], holes[key])
            filled = still.fill(frames[key].nan_to_num(), key_mask, lambda _: None)
            frames[key] = torch.where(key_mask.wanted, filled, frames[key])
            holes[key] = False

        if around := Box.around(holes.cpu().numpy()):
            rest = frames[..., *around.grown(HOLE_WIDTH, frames.shape)]
            rest.copy_(smooth_fill(rest.nan_to_num(), rest[:, :1].isnan(), tension=1))
        return frames


def _find_holes(mask: Mask[Tensor]) -> Tensor:
    """Return the (T, 1, H, W) gaps that are to follow the motion."""
    gaps = mask.wanted.all(1, keepdim=True)
    if len(gaps) < 2 or min(gaps.shape[2:]) < _SMALLEST_SIDE:
        return torch.zeros_like(gaps)
    is_blank = mask.missing.all((2, 3), keepdim=True).any(1, keepdim=True)
    gaps &= ~is_blank
    if are_scattered(gaps, ~mask.missing.any(1, keepdim=True)):
        holes = wide_holes(gaps)
    else:
        lasting = gaps[1:] & gaps[:-1]
        holes = wide_gaps(gaps, HOLE_WIDTH)
        strokes = dilate(holes_wider_than(lasting, _STROKE), HOLE_WIDTH // 2)
        holes[1:] |= strokes
        holes[:-1] |= strokes
        holes &= gaps
    # A lost frame is made from its neighbours, so it lacks what they lack.
    return holes | (is_blank & holes.any(0) & mask.wanted.all(1, keepdim=True))


def _boxes(holes: Tensor) -> list[Box]:
    """Return the box around each frame's holes. One without any takes the nearest frame's."""
    found = {
        n: box
        for n, frame_holes in enumerate(holes.cpu().numpy())
        if (box := Box.around(frame_holes))
    }
    numbers = np.array(list(found))
    return [found[numbers[abs(numbers - n).argmin()]] for n in range(len(holes))]
