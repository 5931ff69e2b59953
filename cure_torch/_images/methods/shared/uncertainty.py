"""The standard deviation of each filled value's error, learnt from hidden known values."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.error_model import FLOOR, ErrorModel
from cure_torch._core.volume import Flags, Pixels
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.shared.trials import FEWEST_HIDDEN, make_trials

_WINDOWS = (5, 17, 65)  # The roughness of the known values is measured over squares of these sides.
_SLOPE_WINDOWS = (3, 9)


def estimate_std(
    filled: Tensor, mask: Mask[Tensor], fill: Callable[[Tensor, Mask[Tensor]], Tensor], seed: int
) -> Tensor:
    """Return the errors' standard deviations for a normalised image or stack that `fill` filled."""
    features, errors = [], []
    for trial in make_trials(filled, mask.missing, mask.wanted, seed):
        all_gaps = trial.mask.wanted | mask.wanted[..., *trial.box]
        guess = fill(trial.damaged, Mask(trial.mask.missing, all_gaps))
        features.append(_describe(guess, trial.mask))
        errors.append(abs(trial.at_hidden(guess - trial.truth)))

    std, wanted = torch.zeros_like(filled), mask.wanted.expand_as(filled)
    if sum(map(len, errors)) < FEWEST_HIDDEN:  # A gap may then hold any value like the known ones.
        spread = filled[~mask.missing.expand_as(filled)].std(correction=0)
        return torch.where(wanted, spread, std)
    model = ErrorModel.fit(np.concatenate(features), np.concatenate(errors))
    std[wanted] = torch.from_numpy(model(_describe(filled, mask))).to(std)
    return std


def _describe(filled: Tensor, mask: Mask[Tensor]) -> Pixels:
    """Return the (n, k) features of the wanted entries."""
    values = filled.cpu().numpy()
    missing, wanted = (x.expand_as(filled).cpu().numpy() for x in (mask.missing, mask.wanted))
    # Other frames and channels may show what this plane lacks.
    in_time = np.pad(~missing, ((1, 1), (0, 0), (0, 0), (0, 0)))
    beside = in_time[:-2][wanted] + in_time[2:][wanted].astype(np.float32)
    shares = [
        np.broadcast_to((~missing).mean(axis, np.float32, keepdims=True), wanted.shape)[wanted]
        for axis in (0, 1)
    ]
    planes = [
        _describe_plane(values[index], missing[index], wanted[index])
        for index in np.ndindex(values.shape[:2])
        if wanted[index].any()
    ]
    return np.column_stack([np.concatenate(planes), beside, *shares])


def _describe_plane(values: Pixels, missing: Flags, wanted: Flags) -> Pixels:
    from scipy.ndimage import distance_transform_edt, uniform_filter

    distances = np.where(missing.all(), max(values.shape), distance_transform_edt(missing))
    depth = np.log(distances[wanted])
    steps = [np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in (0, 1)]
    slopes = np.hypot(*steps)
    features = [depth, np.minimum(depth, np.log(4))]
    features += [
        np.log(uniform_filter(slopes, side)[wanted].clip(0) + FLOOR) for side in _SLOPE_WINDOWS
    ]

    # Where a small window holds no known pixel, a larger one stands in.
    known = (~missing).astype(np.float32)
    roughness = slopes[~missing].mean() if known.any() else slopes.mean()
    for side in reversed(_WINDOWS):
        total, count = (
            uniform_filter(plane, side)[wanted].clip(0) * side**2
            for plane in (slopes * known, known)
        )
        roughness = (total + 2 * roughness) / (count + 2)
        features.append(np.log(roughness + FLOOR))
    return np.column_stack(features)
