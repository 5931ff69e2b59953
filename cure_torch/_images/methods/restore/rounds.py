"""The rounds that recover an image from any linear measurement of it."""

import math

import numpy as np
import torch
from torch import Tensor

from cure_kernels import grid_laplacian
from cure_torch._core.progress import Advance
from cure_torch._core.solver import relax
from cure_torch._graph.energies.planes import OnColumns, as_columns, as_image
from cure_torch._images.methods.restore.measurement import Measurement
from cure_torch._images.methods.shared.filtering import (
    GROUP,
    FilterPreset,
    filter_rounds,
    plan_filter,
)
from cure_torch._images.methods.shared.groups import SMALLEST_SIDE, GroupFinder
from cure_torch._images.methods.shared.normalisation import measure_normalisation
from cure_torch._images.methods.shared.patch_search import PatchSearch

PRESETS = {
    "fast": FilterPreset(10, stride=7, radius=15),
    "balanced": FilterPreset(24, stride=7, radius=19),
    "best": FilterPreset(48, stride=6, radius=23),
}

# Scales are shares of the image's range. The operator has a norm of 1.
_FIRST_SCALE, _LAST_SCALE = 0.16, 0.008
_NOISE_SCALE = 0.6  # The last scale is at least this share of the noise.
_LEAST_WEIGHT = 1e-4  # Of the estimate against the data, so that the solve is well posed.
_FINAL_WEIGHT = 30  # The last solve matters only if there is next to no noise.
# The smooth first guess takes this weight of the grid's Laplacian, and this many PCG steps.
_START_SMOOTHING, _START_STEPS = 0.01, 24
# The PCG steps of each pull towards the data.
_STEPS = 8
_MOMENTUM = 0.8
_SHARPNESS = 1


def recover(
    measurement: Measurement,
    start: Tensor,
    noise: float,
    preset: FilterPreset,
    device: torch.device,
    seed: int,
    advance: Advance,
) -> Tensor:
    """Return the (B, C, H, W) image.

    The operator runs on `start`'s device, and the rest on `device`.

    The operator runs where `start` is, and the groups on `device`.
    """
    noise /= measurement.norm
    smooth = _smooth_start(measurement, start)
    if min(smooth.shape[2:]) < SMALLEST_SIDE:
        return _pull(measurement, smooth, _LEAST_WEIGHT)

    nothing = torch.zeros_like(smooth[:, :1], dtype=torch.bool)
    normalisation = measure_normalisation(smooth, nothing)
    middle = normalisation.middle.to(smooth.dtype)
    span = float(
        torch.where(normalisation.highest > normalisation.lowest, normalisation.span, 0).max()
    )
    span = max(span, noise)
    if not span:  # A constant explains the data.
        return smooth

    def normalised(image: Tensor) -> Tensor:
        return ((image - middle) / span).to(device, torch.float32)

    def restored(u: Tensor) -> Tensor:
        return u.to(smooth) * span + middle

    last_scale = math.hypot(_LAST_SCALE, _NOISE_SCALE * noise / span)
    scales = np.geomspace(max(_FIRST_SCALE, 2 * last_scale), last_scale, preset.rounds)
    weights = ((noise / span / scales) ** 2).tolist()
    # Overshooting speeds up what the data leaves open. Where the data is weak it adds noise.
    momenta = [_MOMENTUM / (1 + weight) for weight in weights]

    def pull(u: Tensor, number: int) -> Tensor:
        return normalised(_pull(measurement, restored(u), weights[number] + _LEAST_WEIGHT))

    u = normalised(smooth)
    group_filter = plan_filter(u, preset.stride, is_stack=False, sharpness=_SHARPNESS)
    search = PatchSearch("window", preset.radius, seed)
    finder = GroupFinder(group_filter.plan, search, GROUP, preset.rounds, nothing.to(u))
    u = filter_rounds(u, pull, group_filter, finder, scales.tolist(), momenta, advance)
    return _pull(measurement, restored(u), _FINAL_WEIGHT * weights[-1] + _LEAST_WEIGHT)


def _smooth_start(measurement: Measurement, start: Tensor) -> Tensor:
    """Return a smooth image that fits the data, sought from `start` or from a better constant."""
    ones = torch.ones_like(start)
    response = measurement(ones)
    constant = 0 * ones
    if response.square().sum() > _LEAST_WEIGHT * ones.numel():
        constant = ones * (response @ measurement.values / response.square().sum())
    if not measurement.misfit(start) < measurement.misfit(constant):
        start = constant
    energy = _DataEnergy(measurement, weight=0, smoothing=_START_SMOOTHING)
    return _solve(energy, start, measurement.source, _START_STEPS)


def _pull(measurement: Measurement, image: Tensor, weight: float) -> Tensor:
    """Approach the minimiser of |F u - y|^2 + weight |u - image|^2."""
    energy = _DataEnergy(measurement, weight, smoothing=0)
    return _solve(energy, image, measurement.source + weight * image, _STEPS)


class _DataEnergy:
    """F^T F + weight I + smoothing L, on images."""

    def __init__(self, measurement: Measurement, weight: float, smoothing: float) -> None:
        self._measurement, self._weight, self._smoothing = measurement, weight, smoothing
        self.diagonal = measurement.source.new_ones(1, 1, 1, 1)  # That of F^T F is not known.

    def __call__(self, u: Tensor) -> Tensor:
        result = self._measurement.adjoint(self._measurement(u)) + self._weight * u
        if self._smoothing:
            result += self._smoothing * grid_laplacian(u)
        return result


def _solve(energy: _DataEnergy, image: Tensor, source: Tensor, steps: int) -> Tensor:
    """Take PCG steps on values that are scaled, so that their squares stay within range."""
    size = source.abs().amax()
    size = torch.where(size > 0, size, 1)
    # The operator may join all images and channels, so they make one column.
    column, source = as_columns(image / size, 1), as_columns(source / size, 1)
    free = torch.ones_like(column)
    column = relax(OnColumns(energy, image.shape, 1), column, free, steps, source)
    return as_image(column, image.shape) * size
