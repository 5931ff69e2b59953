"""Each missing pixel follows the flow, both ways, to the first frames that show it.

Those are its neighbours in the graph. Only these pixels and a rim around them are held, as lists,
so the cost follows the hole and the length of its trajectories.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_torch._core.regions import dilate
from cure_torch._images.methods.motion.flow import Flow, Steps
from cure_torch._images.methods.motion.rim import Rim
from cure_torch._images.methods.motion.sampling import SampledGrid
from cure_torch._images.methods.motion.views import Views

_BORDER = 2  # Bicubic sampling reads this far.
_FAR_OUTSIDE = 32  # A point that has left the frame by so many pixels seldom comes back.
# Where something else is in front of a point, a frame is a last resort: it has this weight, and
# counts as this share of a view. At the edge of a hole it has that weight too.
_LEAST_WEIGHT, _LEAST_VIEW = 0.02, 0.15


def borrow(frames: Tensor, wanted: Tensor, flow: Flow, count: int) -> None:
    """Fill those wanted pixels that other frames show, in place.

    frames: (T, C, H, W), with NaN in all gaps.
    count: How many frames a pixel draws on, in each direction.
    """
    known = ~frames[:, :1].isnan()
    # The known pixels next to the hole give the slopes into it.
    views = Views(frames, wanted | (dilate(wanted, 1) & known))
    rim = Rim(frames, wanted)
    padded = pad(pad(frames, [_BORDER] * 4, "replicate"), [_BORDER] * 4, value=torch.nan)
    corners = frames.new_full((len(frames), 2), -2 * _BORDER)
    colours, grey = SampledGrid(padded, corners), SampledGrid(padded.mean(1, keepdim=True), corners)
    del padded
    for steps in (flow.forwards, flow.backwards):
        _follow(views, rim, colours, grey, steps, count)
    views.paint(frames)


def _follow(
    views: Views, rim: Rim, colours: SampledGrid, grey: SampledGrid, steps: Steps, count: int
) -> None:
    """Move all points on together, in one direction, until each has its views."""
    pixels, probes = _start(views.frames, views.points), _start(rim.frames, rim.points)
    needed = torch.full_like(views.points[:, 0], count)
    # These three have an entry for each frame that points start in.
    reached = torch.arange(len(steps.gain), device=needed.device)
    gain, is_going = torch.ones_like(steps.gain), torch.ones_like(steps.is_cut)
    for distance in range(1, len(gain)):
        is_going &= ~steps.is_cut[reached]
        gain *= steps.gain[reached]
        reached = (reached + steps.direction).clamp_(0, len(gain) - 1)
        outside = torch.maximum(-pixels.points, pixels.points - views.size).amax(1)
        is_needy = (needed[pixels.numbers] > 0) & (outside < _FAR_OUTSIDE)
        pixels = pixels.chosen(is_going[pixels.starts] & is_needy).advanced(steps)
        if not len(pixels.numbers):
            return
        is_going &= torch.zeros_like(is_going).index_fill_(0, pixels.starts, True)
        probes = probes.chosen(is_going[probes.starts]).advanced(steps)

        # The small errors of a chain of flows add up. The rim tells how to take them out again.
        drift = rim.drift(probes.numbers, probes.look(grey, gain))
        for travellers in (pixels, probes):
            travellers.points.add_(drift.index_select(0, travellers.starts))
        offset, trust = rim.compare(probes.numbers, probes.look(colours, gain, "bicubic"))

        shown = pixels.chosen(~grey.at(pixels.frames, pixels.points, "nearest")[:, 0].isnan())
        seen = shown.look(colours, gain, "bicubic")
        is_at_edge = seen[:, 0].isnan()  # Bicubic sampling gives NaN at the edge of a hole.
        seen[is_at_edge] = shown.chosen(is_at_edge).look(colours, gain, "nearest")
        agreement = steps.agreement.at(shown.frames, shown.points)[:, 0] * ~is_at_edge
        weight = trust.at(shown.starts, views.points[shown.numbers])[:, 0] / distance
        weight *= agreement.clamp(min=_LEAST_WEIGHT)
        views.add(shown.numbers, seen + offset[shown.starts], weight)
        needed[shown.numbers] -= ~is_at_edge * (2 * agreement).clamp(_LEAST_VIEW, 1)


class _Travellers(NamedTuple):
    """Points on their way through the frames.

    numbers, starts: Which of the first points they are, and the frames that they began in.
    frames, points: Where they are now.
    """

    numbers: Tensor
    starts: Tensor
    frames: Tensor
    points: Tensor

    def chosen(self, flags: Tensor) -> "_Travellers":
        kept = flags.nonzero()[:, 0]
        return _Travellers(*(values.index_select(0, kept) for values in self))

    def advanced(self, steps: Steps) -> "_Travellers":
        points = self.points + steps.flow.at(self.frames, self.points)
        return self._replace(frames=self.frames + steps.direction, points=points)

    def look(self, field: SampledGrid, gain: Tensor, mode: str = "bilinear") -> Tensor:
        """Sample a grid at the points, at the contrast of the frames that they began in."""
        return field.at(self.frames, self.points, mode) * gain.index_select(0, self.starts)


def _start(frames: Tensor, points: Tensor) -> _Travellers:
    return _Travellers(torch.arange(len(points), device=points.device), frames, frames, points)
