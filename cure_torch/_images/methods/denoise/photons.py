"""Noise whose variance grows with the signal, as that of photon counts does.

The generalised Anscombe transform gives it a deviation of 1 everywhere. The way back is the one
that is unbiased for a mean, in the closed form of Mäkitalo and Foi (2013).
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cure_torch._images.methods.denoise.noise_level import NoiseSamples, measure_blocks

_BINS = 8  # The noise is estimated in up to this many ranges of brightness.
_FEWEST_BLOCKS = 25  # Each range needs at least this many blocks.
_GROWTH = 2  # The variance must grow by this factor. Texture alone makes it seem to grow less.
_MISFIT = 0.15  # The variances must lie this near to a line, or they follow the texture.
_SHIFT = 3 / 8  # Anscombe's constant.
_LEAST_COUNT = 1e-6  # At zero, the root has no derivative.


class Growth(NamedTuple):
    """A model of noise whose variance is gain * (value - zero)."""

    gain: Tensor | float
    zero: Tensor | float

    def stabilise(self, values: Tensor) -> Tensor:
        counts = (values.double() - self.zero) / self.gain + _SHIFT
        return 2 * counts.clamp(min=_LEAST_COUNT).sqrt()

    def restore(self, stable: Tensor) -> Tensor:
        d, root = stable.clamp(min=2 * math.sqrt(_SHIFT)), math.sqrt(3 / 2)
        counts = d**2 / 4 + root / (4 * d) - 11 / (8 * d**2) + 5 * root / (8 * d**3) - 1 / 8
        return self.zero + self.gain * counts


def find_growth(planes: Tensor, unusable: Tensor) -> Growth | None:
    """Return how the noise of (T, H, W) values grows with them, or None if it does not."""
    blocks = measure_blocks(planes, ~unusable, are_counts=True)
    if blocks is None or len(blocks.means) < 3 * _FEWEST_BLOCKS:
        return None
    count = min(_BINS, len(blocks.means) // _FEWEST_BLOCKS)
    bins = [
        NoiseSamples(*(values[part] for values in blocks))
        for part in blocks.means.argsort(stable=True).tensor_split(count)
    ]
    means, variances = torch.stack(
        [torch.stack(bin_blocks.flattest_level()) for bin_blocks in bins]
    ).T
    gain, offset = _fit_line(means, variances, variances**-2)
    fitted = gain * means + offset
    is_a_line = (fitted / variances - 1).abs().quantile(0.5) < _MISFIT
    if not (is_a_line and fitted[-1] > _GROWTH * fitted[0] > 0):
        return None
    # Below `zero` the transform would flatten the image.
    lowest = planes.double()[~unusable].amin().cpu()
    return Growth(gain, torch.minimum(-offset / gain, lowest + _SHIFT * gain))


def _fit_line(x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return the slope and the offset with the least weighted squares."""
    weights = weights / weights.sum()
    mean_x, mean_y = weights @ x, weights @ y
    slope = weights @ ((x - mean_x) * y) / (weights @ (x - mean_x).square())
    return slope, mean_y - slope * mean_x
