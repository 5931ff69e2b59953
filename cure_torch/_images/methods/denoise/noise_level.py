"""Estimates the standard deviation of each channel's noise from the known pixels.

A polynomial is fitted to the known pixels of many small blocks. Where the fit itself is nearly
flat, what it leaves is noise. The fit and its residual are independent under white noise, so
choosing the flattest blocks does not bias the estimate.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from cure_torch._images.methods.denoise.spectrum import measure_spectrum

_DEGREE = 5
_BLOCK_PIXELS = 64  # A block is large enough to hold about this many known pixels.
_LARGEST_BLOCK = 48
_LEAST_FREEDOM = 8  # Blocks with fewer known pixels beyond what the fit takes are left out.
_SAMPLED_FRAMES, _SAMPLED_PIXELS = 8, 1 << 19
_FLATTEST = 0.2  # The share of the blocks that is used.
_MOST_CLIPPED = 0.05  # A block with more of its pixels at an extreme has lost some of its noise.
_SPREAD = 1.7  # Under noise alone, the quartiles of the variances lie 1.35 times apart.
_LEAP = 9  # From clean blocks to noisy ones, the variance leaps by at least this factor.
# The leap may skip this share of all blocks, which straddle the border between the two.
_STRADDLING = 0.02
_MOST_CLEAN = 0.7  # If more of the blocks are clean, so is the image.


def estimate_any_noise(frames: Tensor, unusable: Tensor, is_picture: bool) -> tuple[Tensor, bool]:
    """Return the (C,) levels of the noise, and whether it is a camera's and not white."""
    spectrum = measure_spectrum(frames, unusable) if is_picture else None
    if spectrum is None:
        return estimate_noise(frames, unusable), False
    if (level := spectrum.camera_level()) is not None:
        return level.repeat(frames.shape[1]), True
    return spectrum.without_texture(estimate_noise(frames, unusable)), False


def estimate_noise(frames: Tensor, unusable: Tensor) -> Tensor:
    """Return the standard deviations of white noise in (T, C, H, W) values, as (C,) in float64."""
    known = ~unusable.expand_as(frames)
    return torch.stack([_estimate(frames[:, c], known[:, c]) for c in range(frames.shape[1])])


class NoiseSamples(NamedTuple):
    """The mean, the residual variance and the degrees of freedom of each sampled block.

    fitted: The variance that a term of the fit takes.
    """

    means: Tensor
    variances: Tensor
    freedom: Tensor
    fitted: Tensor

    def flattest_level(self) -> tuple[Tensor, Tensor]:
        """Return the mean value of the flattest blocks, and the variance of their noise."""
        flattest = _flattest(self.fitted, self.variances > _clean_level(self.variances))
        lower, upper = np.quantile(self.variances[flattest].detach().numpy(), [0.25, 0.75])
        if upper > _SPREAD * lower:  # Those blocks hold edges, and not noise.
            flattest = _flattest(self.fitted, self.variances > 0)
        # The median resists outliers. That of a chi-squared variable lies a little below its mean.
        median_over_mean = (1 - 2 / (9 * self.freedom[flattest])) ** 3
        variance = (self.variances[flattest] / median_over_mean).median()
        return self.means[flattest].median(), variance


def _estimate(planes: Tensor, known: Tensor) -> Tensor:
    """Return the noise level of (T, H, W) planes, or 0 if too few pixels are known."""
    blocks = measure_blocks(planes, known)
    if blocks is None:
        return torch.zeros((), dtype=torch.float64, device="cpu")
    return blocks.flattest_level()[1].sqrt()


def measure_blocks(planes: Tensor, known: Tensor, are_counts: bool = False) -> NoiseSamples | None:
    """Return the usable blocks of (T, H, W) values, if there are any.

    are_counts: Many values are the lowest by nature, and not because they were clipped.
    """
    step = max(1, len(planes) // _SAMPLED_FRAMES)
    planes, known = planes[::step], known[::step]
    height, width = _block_shape(known)
    values = _sample_blocks(planes, height, width).to("cpu", torch.float64)
    weights = _sample_blocks(known, height, width).cpu()
    if not weights.any():
        return None
    lowest, highest = values.detach()[weights].aminmax()
    is_extreme = (values == highest) | ((values == lowest) & (not are_counts))
    at_extremes = (is_extreme & weights).sum(1)
    counts = weights.sum(1)
    is_clipped = at_extremes > (_MOST_CLIPPED * counts).clamp(min=2)

    values = values.masked_fill(~weights, 0)
    means = values.sum(1) / counts.clamp(min=1)
    values = (values - means[:, None]) * weights
    residual, terms = _fit(values, weights.double(), _polynomials(height, width))
    freedom = counts - terms
    is_usable = (freedom >= _LEAST_FREEDOM) & (residual > 0)
    if (is_usable & ~is_clipped).any():
        is_usable &= ~is_clipped
    if not is_usable.any():
        return None

    fitted = (values.square().sum(1) - residual) / (terms - 1).clamp(min=1)
    return NoiseSamples(
        *(values[is_usable] for values in (means, residual / freedom.clamp(min=1), freedom, fitted))
    )


def _flattest(fitted: Tensor, among: Tensor) -> Tensor:
    """Return the numbers of the blocks whose fits vary least."""
    order = fitted.argsort(stable=True)
    return order[among[order]][: math.ceil(_FLATTEST * int(among.sum()))]


def _clean_level(variances: Tensor) -> float:
    """Return the variance up to which blocks are clean, as a drawn scale or a caption is.

    They would pass for the flattest. Noise is a floor under all other blocks, so the sorted
    variances leap from the one kind to the other. Those of a clean photograph rise evenly.
    """
    ranked, step = variances.detach().sort().values, math.ceil(_STRADDLING * len(variances))
    candidates = ranked[: int(_MOST_CLEAN * len(ranked))]
    leaps = candidates[ranked[step : step + len(candidates)] > _LEAP * candidates]
    return float(leaps[-1]) * math.sqrt(_LEAP) if len(leaps) else 0


def _block_shape(known: Tensor) -> tuple[int, int]:
    """Return a block's shape, which is larger where known pixels are sparse. Holes do not count."""
    cell = min(16, known.shape[1]), min(16, known.shape[2])
    shares = avg_pool2d(known.float(), cell).cpu().numpy()
    density = np.median(shares[shares > 0]) if shares.any() else 1
    side = min(round(math.sqrt(_BLOCK_PIXELS / density)), _LARGEST_BLOCK)
    return min(side, known.shape[1]), min(side, known.shape[2])


def _sample_blocks(planes: Tensor, height: int, width: int) -> Tensor:
    """Return blocks from all over the planes, one in each row."""
    spacing = math.sqrt(planes.numel() / _SAMPLED_PIXELS)
    steps = [max(1, round(side * max(0.5, spacing))) for side in (height, width)]
    blocks = planes.unfold(1, height, steps[0]).unfold(2, width, steps[1])
    return blocks.reshape(-1, height * width)


def _polynomials(height: int, width: int) -> Tensor:
    """Return the Legendre polynomials on a block up to the total degree, as (pixels, terms)."""
    down, across = (
        np.polynomial.legendre.legvander(np.linspace(-1, 1, side), _DEGREE)
        for side in (height, width)
    )
    degrees = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]
    terms = [np.outer(down[:, i], across[:, j]).ravel() for i, j in degrees]
    return torch.from_numpy(np.stack(terms, 1))


def _fit(values: Tensor, weights: Tensor, basis: Tensor) -> tuple[Tensor, Tensor]:
    """Return each block's squared residual, and how many terms its known pixels determine."""
    size = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None, :]).flatten(1)
    grams = (weights @ products).view(-1, size, size)
    ridge = 1e-9 * len(basis)  # The basis is of size 1, whatever the values' scale.
    grams.diagonal(dim1=1, dim2=2).add_(ridge)
    inverses = torch.linalg.inv(grams)
    coefficients = (inverses @ (values @ basis)[..., None])[..., 0]
    residual = ((values - coefficients @ basis.T) * weights).square().sum(1)
    terms = size - ridge * inverses.diagonal(dim1=1, dim2=2).sum(1)
    return residual, terms
