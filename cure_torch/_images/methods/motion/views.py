"""Collects what other frames show of the missing pixels, and blends those views into a fill."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_torch._core.solver import relax
from cure_torch._graph.energies.sparse_seams import SparseSeamEnergy

_PULL, _STEPS = 0.005, 30  # The rim corrects the colour over some 14 pixels; 0.05 lost 0.2 dB.


class Views:
    """Weighted sums for the `chosen` pixels of (T, C, H, W) frames.

    Attributes:
        frames, points: The frame and the point of each pixel.
        size: The width and the height of a frame.
    """

    def __init__(self, frames: Tensor, chosen: Tensor) -> None:
        self._at = self.frames, y, x = chosen[:, 0].nonzero().unbind(1)
        self.points = torch.stack([x, y], 1).to(frames.dtype)
        self.size = frames.new_tensor([frames.shape[3], frames.shape[2]])
        self._values = frames[self.frames, :, y, x]

        itself = torch.arange(len(y), device=y.device, dtype=torch.int32)
        numbers = pad(torch.full_like(chosen[:, 0], -1, dtype=torch.int32), [1] * 4, value=-1)
        numbers[self.frames, y + 1, x + 1] = itself
        sides = ((1, 0), (0, 1), (-1, 0), (0, -1))
        beside = torch.stack([numbers[self.frames, y + 1 + dy, x + 1 + dx] for dy, dx in sides], 1)
        self._neighbours = torch.where(beside < 0, itself[:, None], beside)

        # The value, the step down and the step across; each with its weight after the channels.
        self._sums = frames.new_zeros(len(y), 3, frames.shape[1] + 1)
        self._scratch = frames.new_zeros(len(y), frames.shape[1] + 1)

    def add(self, numbers: Tensor, values: Tensor, weights: Tensor) -> None:
        """Count what one frame for each start shows. A slope needs both of its pixels in view."""
        weighted = torch.cat([values, weights[:, None]], 1)
        self._scratch[numbers] = weighted
        parts = [weighted]
        for beside in self._neighbours[numbers, :2].unbind(1):
            other = self._scratch.index_select(0, beside)
            step = other - weighted
            step[:, -1] = torch.minimum(other[:, -1], weights)
            parts.append(step)
        self._scratch[numbers] = 0
        terms = torch.stack(parts, 1)
        terms[..., :-1] *= terms[..., -1:]
        self._sums[numbers] += terms

    def paint(self, frames: Tensor) -> None:
        """Fill the gaps so that they join the known pixels. What no frame has shown stays NaN."""
        means = self._sums[..., :-1] / self._sums[..., -1:]
        is_gap = self._values[:, :1].isnan()
        values = torch.where(is_gap, means[:, 0], self._values)
        is_seen = ~values[:, :1].isnan()
        itself = torch.arange(len(values), device=values.device, dtype=torch.int32)[:, None]
        neighbours = torch.where(is_seen & is_seen[self._neighbours, 0], self._neighbours, itself)
        steps = values[neighbours[:, :2]] - values[:, None]
        energy = SparseSeamEnergy(neighbours, (means[:, 1:] - steps).nan_to_num_(0), _PULL)
        free = (is_gap & is_seen).to(values.dtype)
        frame, y, x = self._at
        frames[frame, :, y, x] = values + relax(
            energy, torch.zeros_like(values), free, _STEPS, energy.source
        )
