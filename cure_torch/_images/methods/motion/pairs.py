"""Pairs of frames at one size, and the flow that aligns them around the hole.

It is the combined local-global flow of Bruhn, Weickert and Schnörr (2005), with robust weights.
Values have a range of about 1. The constants were chosen on eight holes in two handheld clips,
where a change by half or more moved the result by less than 0.3 dB.
"""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, pad

from cure_torch._core.box import Box
from cure_torch._core.solver import relax
from cure_torch._graph.energies.flow import FlowEnergy
from cure_torch._graph.energies.planes import OnColumns, as_columns, as_image
from cure_torch._images.methods.motion.sampling import SampledGrid, lattice, sample

CELL = 4  # The flow has one vector for a square of this side.
RING = 24  # A window reaches so many pixels beyond the hole, at every size.

_SEARCH = 8  # The first search tries every shift up to this many pixels.
_NEARNESS = 0.002  # In a repeating pattern it prefers the shortest, by this much a squared pixel.
_FLAT = 0.01  # Slopes below this are mostly noise.
_OUTLIER = 0.4  # A pixel whose residual stands for a shift of this many pixels counts half.
_SMOOTHNESS = 1.0
_EDGE = 0.2  # Cells whose vectors differ by this many pixels are tied half as tightly.
_STEPS = 15
_STRAY = 2  # A cell with this many times the usual residual shows something that moves otherwise.


class Pairs:
    """A window of each start frame, and the whole of each end frame.

    grey: (T, 1, H, W) at 1 / `scale` of the full size, with NaN in the gaps.
    boxes: The hole of each frame, at full size.
    """

    def __init__(
        self, grey: Tensor, scale: int, boxes: list[Box], starts: list[int], ends: list[int]
    ) -> None:
        self._scale = scale
        size = Box.whole(grey.shape).shrunk(CELL).enlarged(CELL).shape
        small = [box.shrunk(scale) for box in boxes]
        longest = (max(sides) for sides in zip(*(box.shape for box in small), strict=True))
        self._cells = [
            min(side + 2 * RING, limit) // CELL for side, limit in zip(longest, size, strict=True)
        ]
        shape = [CELL * count for count in self._cells]
        windows = [small[start].centred(shape, size) for start in starts]
        self._corners = grey.new_tensor([(window.left, window.top) for window in windows])

        # Beyond its border a frame shows nothing.
        padded = pad(grey, (_SEARCH, _SEARCH + CELL) * 2, value=torch.nan)
        self._windows = [window.moved(_SEARCH, _SEARCH) for window in windows]
        self._points, self._ends = (
            lattice(shape, grey) + self._corners[:, None, None] + _SEARCH,
            padded[ends],
        )
        wider = [window.grown(1, padded.shape) for window in self._windows]
        start = _cut((padded[number] for number in starts), wider)
        self._start = start[..., 1:-1, 1:-1]
        self._slopes = central_slopes(start)
        self._products = torch.cat([self._slopes**2, self._slopes.prod(1, keepdim=True)], 1)

    def search(self) -> Tensor:
        """Return the flow that shifts each window as a whole to where it fits best."""
        height, width = self._start.shape[2:]
        wider = [window.grown(_SEARCH, self._ends.shape) for window in self._windows]
        shifted = _cut(self._ends, wider)[:, 0].unfold(1, height, 1).unfold(2, width, 1)
        known = (~self._start.isnan()).sum((2, 3))
        costs = []
        for row in shifted.unbind(1):
            differences = (row - self._start).flatten(2)
            counts = (~differences.isnan()).sum(2)
            differences -= (differences.nansum(2) / counts)[..., None]
            cost = differences.abs_().nansum(2) / counts
            costs.append(torch.where(4 * counts > known, cost, 1))  # Little overlap proves nothing.
        shifts = lattice(shifted.shape[1:3], shifted).flatten(0, 1) - _SEARCH
        cost = (torch.cat(costs, 1) + _FLAT**2) * (1 + _NEARNESS * shifts.square().sum(1))
        return shifts[cost.argmin(1)][..., None, None].repeat(1, 1, *self._cells)

    def inherit(self, coarse: SampledGrid) -> Tensor:
        """Return the flow that was found at half this size, for these cells."""
        offsets = CELL * self._scale * lattice(self._cells, self._corners)
        points = self._first_centres()[:, None, None] + offsets
        pairs = torch.arange(len(points), device=points.device).view(-1, 1, 1)
        flow = coarse.at(pairs.expand(points.shape[:3]).flatten(), points.flatten(0, 2))
        return 2 * flow.view(points.shape).permute(0, 3, 1, 2).contiguous()

    def as_field(self, values: Tensor, chosen: slice = slice(None)) -> SampledGrid:
        """Return values on the cells of some pairs, for points of the full size."""
        return SampledGrid(values[chosen], self._first_centres()[chosen], CELL * self._scale)

    def agreement(self, flow: Tensor) -> Tensor:
        """Return for each cell how well it follows the flow, from 0 to 1; or NaN if unknown."""
        residual = torch.sub(*self.aligned(flow))
        errors = (residual - residual.nanmean((2, 3), keepdim=True)).abs_()
        sums = torch.cat([errors.nan_to_num(0), (~errors.isnan()).to(errors.dtype)], 1)
        sums = avg_pool2d(_cell_means(sums), 3, stride=1, padding=1)
        errors = sums[:, :1] / sums[:, 1:]
        usual = errors.flatten(1).nanquantile(0.5, 1).view(-1, 1, 1, 1)
        return 1 / (1 + (errors / (_STRAY * usual + _FLAT)) ** 4)

    def aligned(self, flow: Tensor) -> tuple[Tensor, Tensor]:
        """Return the start windows, and what the end frames show where the flow leads."""
        dense = interpolate(flow, scale_factor=CELL, mode="bilinear")
        return self._start, sample(self._ends, self._points + dense.permute(0, 2, 3, 1))

    def improve(self, flow: Tensor) -> Tensor:
        """Linearise the frames around a flow, and lower the energy."""
        residual = torch.sub(*self.aligned(flow))
        residual -= residual.nanmean((2, 3), keepdim=True)
        weight = pixel_weights(residual, self._slopes)
        residual.nan_to_num_(0)
        # What is left of a change in brightness shows in the pixels that fit.
        residual -= _mean(residual, weight)

        steps = [flow.diff(dim=axis) for axis in (2, 3)]
        usual = [
            _mean(step, _edge_weights(step)) for step in steps
        ]  # A zoom or a turn costs nothing.
        edges = [
            _SMOOTHNESS * _edge_weights(step - mean)
            for step, mean in zip(steps, usual, strict=True)
        ]
        energy = FlowEnergy(_cell_means(self._products * weight), edges)
        source = _cell_means(self._slopes * (weight * residual))
        source += energy.data_term(flow) + energy.gather(usual)

        columns, source = as_columns(flow, len(flow)), as_columns(source, len(flow))
        on_columns = OnColumns(energy, flow.shape, len(flow))
        return as_image(
            relax(on_columns, columns, torch.ones_like(columns), _STEPS, source), flow.shape
        )

    def _first_centres(self) -> Tensor:
        return (self._corners + CELL / 2) * self._scale - 0.5


def _cut(images: Iterable[Tensor], boxes: Iterable[Box]) -> Tensor:
    return torch.stack([image[:, *box] for image, box in zip(images, boxes, strict=True)])


def central_slopes(grey: Tensor) -> Tensor:
    """Return the slopes across and down at the inner pixels. Next to a gap both are zero."""
    across = grey[..., 1:-1, 2:] - grey[..., 1:-1, :-2]
    down = grey[..., 2:, 1:-1] - grey[..., :-2, 1:-1]
    return (torch.cat([across, down], 1) / 2).masked_fill_((across + down).isnan(), 0)


def pixel_weights(residual: Tensor, slopes: Tensor) -> Tensor:
    """Weigh faint texture as much as strong, and less what seems to lie far from its place."""
    strength = slopes.square().sum(1, keepdim=True) + _FLAT**2
    return (1 / (strength + (residual / _OUTLIER) ** 2)).nan_to_num_(0)


def _edge_weights(steps: Tensor) -> Tensor:
    return 1 / (1 + steps.square().sum(1, keepdim=True) / _EDGE**2)


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    sums = (values * weights).sum((2, 3), keepdim=True)
    return (sums / weights.sum((2, 3), keepdim=True)).nan_to_num_(0)


def _cell_means(values: Tensor) -> Tensor:
    rows = values.unflatten(2, (-1, CELL)).sum(3)
    return torch.stack([rows[..., first::CELL] for first in range(CELL)]).sum(0) / CELL**2
