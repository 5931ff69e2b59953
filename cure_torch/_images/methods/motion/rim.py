"""The known pixels around a hole, which travel with it and show how well another frame fits."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_torch._core.regions import dilate
from cure_torch._images.methods.motion.pairs import central_slopes, pixel_weights
from cure_torch._images.methods.motion.sampling import SampledGrid, lattice

_WIDTH, _STRIDE = 10, 2  # A quarter of the pixels this near to the hole is enough.
_DAMPING = 5  # A rim with fewer textured pixels than this hardly moves a view.
_MISFIT = 0.02  # A frame that misses the rim nearby by this much counts a quarter.
_BLOCKS = 32  # That misfit is measured in so many blocks along the longer side of a frame.


class Rim:
    """Samples around the `wanted` pixels of (T, C, H, W) frames that have NaN in their gaps.

    Attributes:
        frames, points: The frame and the point of each.
    """

    def __init__(self, frames: Tensor, wanted: Tensor) -> None:
        self._count, grey = len(frames), pad(frames.mean(1), [1] * 4, value=torch.nan)
        chosen = dilate(wanted, _WIDTH) & ~frames[:, :1].isnan()
        self.frames, y, x = chosen[:, 0, ::_STRIDE, ::_STRIDE].nonzero().unbind(1)
        y, x = _STRIDE * y, _STRIDE * x
        self.points = torch.stack([x, y], 1).to(frames.dtype)
        self._values = frames[self.frames, :, y, x]
        patches = grey.unfold(1, 3, 1).unfold(2, 3, 1)[self.frames, y, x]
        self._slopes = central_slopes(patches[:, None]).flatten(1)

        self._side = -(-max(frames.shape[2:]) // _BLOCKS)
        self._grid = [-(-length // self._side) for length in frames.shape[2:]]
        self._blocks = (self.frames * self._grid[0] + y // self._side) * self._grid[
            1
        ] + x // self._side
        places = lattice(self._grid, frames).flatten(0, 1)
        self._nearness = 1 / (1 + (places[:, None] - places).square().sum(2)) ** 2

    def drift(self, numbers: Tensor, seen: Tensor) -> Tensor:
        """Return for each frame the shift that fits grey values better: a Lucas-Kanade step."""
        frames, slopes = self.frames[numbers], self._slopes[numbers]
        residual = self._values[numbers].mean(1, keepdim=True) - seen
        residual -= self._means(frames, residual)[frames]
        terms = [slopes**2, slopes.prod(1, keepdim=True), slopes * residual.nan_to_num()]
        weighted = torch.cat(terms, 1) * pixel_weights(residual, slopes)
        squares, cross, pull = _sums(frames, weighted, self._count).split([2, 1, 2], 1)
        squares = squares + _DAMPING
        return (squares.flip(1) * pull - cross * pull.flip(1)) / (squares.prod(1, True) - cross**2)

    def compare(self, numbers: Tensor, seen: Tensor) -> tuple[Tensor, SampledGrid]:
        """Return for each frame the offset in colour of a view, and how far to trust each part."""
        frames, difference = self.frames[numbers], self._values[numbers] - seen
        offset = self._means(frames, difference)
        errors = (difference - offset[frames]).square().mean(1, keepdim=True)
        blocks = _sums(
            self._blocks[numbers], _with_count(errors), self._count * len(self._nearness)
        )
        nearby = blocks.T.reshape(2, self._count, -1) @ self._nearness
        misfit = (nearby[0] / nearby[1]).nan_to_num_(_MISFIT**2).view(-1, 1, *self._grid)
        corners = misfit.new_full((self._count, 2), (self._side - 1) / 2)
        return offset, SampledGrid(1 / (1 + misfit / _MISFIT**2) ** 2, corners, self._side)

    def _means(self, frames: Tensor, values: Tensor) -> Tensor:
        sums = _sums(frames, _with_count(values), self._count)
        return sums[:, :-1] / sums[:, -1:].clamp(min=1)


def _with_count(values: Tensor) -> Tensor:
    """Return (n, C) values with zeros for NaN, and a column that counts the others."""
    return torch.cat([values.nan_to_num(0), (~values[:, :1].isnan()).to(values.dtype)], 1)


def _sums(groups: Tensor, values: Tensor, count: int) -> Tensor:
    return values.new_zeros(values.shape[1], count).index_add_(1, groups, values.T).T
