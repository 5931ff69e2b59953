"""The standard deviation of each filled value's error, learnt from hidden known values.

A gamma regression predicts the size of an error from what surrounds the entry. It is then scaled
so that 1.96 deviations cover 95% of the hidden values.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.volume import Flags, Pixels
from cure_torch._masks.mask import Mask
from cure_torch._methods.trials import FEWEST_HIDDEN, make_trials

_WINDOWS = (5, 17, 65)  # The roughness of the known values is measured over squares of these sides.
_SLOPE_WINDOWS = (3, 9)
_FLOOR = 1e-4  # A share of the range. Smaller errors and slopes are all alike.
_RIDGE, _STEPS = 1e-3, 25


def estimate_std(
    filled: Tensor, mask: Mask[Tensor], fill: Callable[[Tensor, Mask[Tensor]], Tensor], seed: int
) -> Tensor:
    """Return the deviations for one normalised image or stack, which `fill` has filled."""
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
    seen, sizes = np.concatenate(features), np.concatenate(errors)
    predict = _fit_gamma(seen, sizes + _FLOOR)
    # A model overrates itself on the gaps that it has learnt from, so each half scores the other.
    first, second = np.array_split(np.arange(len(sizes)), 2)
    ratios = [
        sizes[scored] / _fit_gamma(seen[learnt], sizes[learnt] + _FLOOR)(seen[scored])
        for learnt, scored in ((first, second), (second, first))
    ]
    scale = np.quantile(np.concatenate(ratios), 0.95) / 1.96
    std[wanted] = torch.from_numpy(scale * predict(_describe(filled, mask))).to(std)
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
        np.log(uniform_filter(slopes, side)[wanted].clip(0) + _FLOOR) for side in _SLOPE_WINDOWS
    ]

    # Where a small window holds no known pixel, a larger one stands in.
    known = (~missing).astype(np.float32)
    roughness = slopes[~missing].mean() if known.any() else slopes.mean()
    for side in reversed(_WINDOWS):
        total, count = (
            uniform_filter(own, side)[wanted].clip(0) * side**2 for own in (slopes * known, known)
        )
        roughness = (total + 2 * roughness) / (count + 2)
        features.append(np.log(roughness + _FLOOR))
    return np.column_stack(features)


def _fit_gamma(features: Pixels, sizes: Pixels) -> Callable[[Pixels], Pixels]:
    """Return what predicts the mean size. The sums are einsum's, whose bits no thread changes."""
    mean, lowest, highest = features.mean(0), features.min(0), features.max(0)

    def design(own: Pixels) -> Pixels:
        return np.column_stack([np.ones(len(own)), own.clip(lowest, highest) - mean])

    rows = design(features)
    inverse = np.linalg.inv(
        np.einsum("ni,nj->ij", rows, rows) / len(rows) + _RIDGE * np.eye(rows.shape[1])
    )
    weights = inverse @ np.einsum("ni,n->i", rows, np.log(sizes)) / len(rows)
    for _ in range(_STEPS):  # Fisher scoring, with a bound on what one wild error can do.
        ratios = np.minimum(sizes / np.exp(np.einsum("ni,i->n", rows, weights)), 20)
        weights += inverse @ np.einsum("ni,n->i", rows, ratios - 1) / len(rows) / 2
    return lambda own: np.exp(np.einsum("ni,i->n", design(own), weights))
