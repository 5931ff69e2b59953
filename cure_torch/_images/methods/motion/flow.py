"""The optical flow between neighbouring frames, from coarse to fine and only around their holes."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_torch._core.box import Box
from cure_torch._images.methods.motion.pairs import CELL, RING, Pairs
from cure_torch._images.methods.motion.sampling import SampledGrid

_LEAST_SIZES = 4  # At an eighth of the size, the first search reaches 64 pixels a frame.
_SMALLEST_SIDE = 3 * CELL
_INLIER = 0.05  # Pixels that differ by more once aligned show something else.
# Across a cut, aligned frames differ by more than this share of their own contrast. Noise on a
# blank wall does so too, but then pixels of one frame differ as much, and so do all other pairs.
_CUT_SHARE, _ABOVE_NOISE, _ABOVE_OTHERS = 0.5, 1.2, 2.5


class Steps(NamedTuple):
    """The motion from each frame to the next, in one direction of time.

    direction: 1 for forwards, and -1 for backwards.
    flow: From a point of the frame to the same point of the scene in the next.
    agreement: From 1 where the frame moves with the flow, to 0 where something else is in front.
    gain: (T, 1), the contrast of the frame over that of the next.
    is_cut: (T,), true where the next shows another scene, or there is none.
    """

    direction: int
    flow: SampledGrid
    agreement: SampledGrid
    gain: Tensor
    is_cut: Tensor


class Flow(NamedTuple):
    """The steps in both directions.

    trend: How far what the flow leaves unexplained goes on from frame to frame, from -1 to 1.
        Noise gives -0.5. The slices of a volume, which change and do not move, give above 0.
    """

    forwards: Steps
    backwards: Steps
    trend: Tensor


def find_flow(grey: Tensor, boxes: list[Box], warps: int) -> Flow:
    """Return the flow of (T, 1, H, W) frames with NaN in their gaps.

    boxes: The hole of each frame.
    warps: How often the flow is improved at each size.
    """
    count = len(grey)
    frames = list(range(count))
    # A frame at an end of the stack is paired with its only neighbour both ways.
    later, earlier = [*frames[1:], count - 2], [1, *frames[:-1]]
    pyramid = _pyramid(grey, max(min(box.shape) for box in boxes))
    field = None
    for depth in reversed(range(len(pyramid))):
        pairs = Pairs(pyramid[depth], 2**depth, boxes, frames + frames, later + earlier)
        flow = pairs.search() if field is None else pairs.inherit(field)
        for _ in range(warps):
            flow = pairs.improve(flow)
        field = pairs.as_field(flow)
        if depth == min(1, len(pyramid) - 1):  # Here noise is halved, and a slight miss is no harm.
            gains, are_cuts = _compare(*pairs.aligned(flow))

    # Sampling softens the end frame. Taken both ways, that cancels.
    there, back = slice(0, count - 1), slice(count + 1, None)
    gain = (gains[there] / gains[back]).sqrt().view(-1, 1)
    is_cut = are_cuts[there] & are_cuts[back]
    forwards = pad(gain, (0, 0, 0, 1), value=1), pad(is_cut, (0, 1), value=True)
    backwards = pad(1 / gain, (0, 0, 1, 0), value=1), pad(is_cut, (1, 0), value=True)
    # A cell that fits one way is only about to be covered, or has just been uncovered.
    either_way = torch.fmax(*pairs.agreement(flow).chunk(2)).nan_to_num_(1)
    agreement = pairs.as_field(either_way, slice(0, count))
    return Flow(
        Steps(1, pairs.as_field(flow, slice(0, count)), agreement, *forwards),
        Steps(-1, pairs.as_field(flow, slice(count, None)), agreement, *backwards),
        _trend(*pairs.aligned(flow)),
    )


def _pyramid(grey: Tensor, width: int) -> list[Tensor]:
    """Return ever smaller frames, until a hole of this width is no wider than its ring."""
    pyramid = [grey]
    while len(pyramid) < _LEAST_SIZES or width >> (len(pyramid) - 1) > RING:
        if min(pyramid[-1].shape[2:]) < 2 * _SMALLEST_SIDE:
            break
        pyramid.append(_halve(pyramid[-1]))
    return pyramid


def _halve(grey: Tensor) -> Tensor:
    """Blur and halve frames using known pixels only. Where a quarter are missing, give NaN."""
    both = torch.cat([grey.nan_to_num(), (~grey.isnan()).to(grey.dtype)], 1)
    both = pad(both, [1] * 4, "replicate")
    for axis in (2, 3):
        first, second, third, fourth = both.unfold(axis, 4, 2).unbind(4)
        both = (first + fourth).add_(second + third, alpha=3).div_(8)
    sums, known = both.split(1, 1)
    return torch.where(known > 0.75, sums / known, torch.nan)


def _trend(start: Tensor, end: Tensor) -> Tensor:
    """Correlate the signs of each inner frame's changes, apart from its brightness and contrast."""
    both = torch.cat([start, end], 1).masked_fill_((start + end).isnan(), torch.nan)
    both -= both.nanmean((2, 3), keepdim=True)
    both /= both.abs().nanmean((2, 3), keepdim=True)
    ahead, behind = both.diff(dim=1).sign().chunk(2)
    return -(ahead * behind)[1:-1].nanmean()


def _compare(start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
    """Return the gain of each aligned pair, and whether it lies across a cut."""
    both = torch.cat([start, end], 1).masked_fill_((start + end).isnan(), torch.nan)
    both -= both.nanmean((2, 3), keepdim=True)
    differences = both.diff(dim=1).abs()
    contrasts = (both.abs() / (1 + (differences / _INLIER) ** 4)).nansum((2, 3), keepdim=True)
    gain = (contrasts[:, :1] / contrasts[:, 1:]).nan_to_num(1).clamp(0.5, 2)

    misfit = differences.nanmean((1, 2, 3))
    contrast = 2**0.5 * both.abs().nanmean((1, 2, 3))  # Unrelated frames differ by about this.
    noise = (both[..., 2:] - both[..., :-2]).abs().nanmean((1, 2, 3))
    usual = misfit.nan_to_num().sort().values[(len(misfit) - 1) // 2]
    stands_out = (misfit > _ABOVE_NOISE * noise) | (misfit > _ABOVE_OTHERS * usual)
    return gain, (misfit > _CUT_SHARE * contrast) & stands_out
