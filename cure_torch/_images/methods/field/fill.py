"""Fills measurements. Wide gaps get the blend of fills that best predicts hidden known values."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.blending import best_weights, without_small
from cure_torch._core.box import Box
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import HOLE_WIDTH, wide_gaps
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.field.guides import find_guide
from cure_torch._images.methods.field.surfaces import smooth_surfaces
from cure_torch._images.methods.shared.trials import FEWEST_HIDDEN, Trial, make_trials
from cure_torch._images.methods.tangent.fill import Tangent
from cure_torch._images.methods.tangent.stack import TangentStack
from cure_torch._images.planner.blocks import Batch, Filled


class Surface(NamedTuple):
    """A candidate for the blend.

    curvature: The paper's lambda. With 1 it is nearly a membrane, and with 1000 a thin plate.
    is_guided: It adds the detail of other dates or bands.
    """

    curvature: float
    is_guided: bool = False


_ALONE = (Surface(1), Surface(10), Surface(100), Surface(1000))
_AMONG_OTHERS = (Surface(4), Surface(0.5, True), Surface(10, True))
_DEFAULT = 10  # The curvature weight where too little is known for a trial.

_EVENNESS = 0.03  # A trial has few gaps, so an even blend is preferred if it loses less than this.
# The tangent method costs many times what the surfaces do, so it is used only if a trial gives it
# at least these weights. It got 0.44 to 0.86 on three volumes where it was far ahead, but also over
# 0.5 on a series where it lost.
_LEAST_IN_IMAGES, _LEAST_IN_VOLUMES, _LEAST_IN_SERIES = 0.15, 0.3, 0.8
# In a stack, the tangent method is tried on only this many frames and pixels a side, since it is
# slow.
_TRIED_FRAMES, _TRIED_SIDE = 6, 64  # In a stack it is tried on this much, since it costs far more.


class Field(Tangent):
    """The field method on images."""

    _choice: "tuple[dict[Surface, float], float] | None" = None
    _keeps_choice = False

    def __call__(self, batch: Batch, advance: Advance) -> Filled:
        self._keeps_choice = batch.limits is not None  # The windows of one image share a blend.
        if not self._keeps_choice:
            self._choice = None
        return super().__call__(batch, advance)

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        wide = self._wide(mask)
        if not wide.any():
            self.credit_all("tangent")
            return self.lower_tangent_energy(u, mask, advance)
        blend, weights = torch.empty_like(u), u.new_ones(u.shape)
        parts = [slice(None)] if self.spans_frames else [slice(n, n + 1) for n in range(len(u))]
        for items in parts:
            if wide[items].any():
                blend[items], weights[items] = self._blend(
                    u.detach()[items], mask[items], wide[items]
                )
            advance(0.5 / len(parts))
        rest = mask.only((weights > 0)[:, : mask.wanted.shape[1]])
        self.credit(self.name, weights < 1)
        self.credit("tangent", mask.wanted & (weights == 1))
        if rest.wanted.any():
            u = self.lower_tangent_energy(u, rest, share_of(advance, 0.5))
        return torch.where(weights == 1, u, blend.lerp_(u.detach(), weights))

    def beyond_autograd(self, mask: Mask[Tensor]) -> Tensor:
        wide = self._wide(mask)
        return mask.wanted & wide.any() if self.spans_frames else wide

    def estimate_std(self, u: Tensor, mask: Mask[Tensor]) -> Tensor:
        """Estimate the errors of the chosen blend, without choosing a new blend in each trial."""
        kept, self._keeps_choice = self._keeps_choice, True
        std = super().estimate_std(u, mask)
        self._keeps_choice = kept
        return std

    def _wide(self, mask: Mask[Tensor]) -> Tensor:
        is_blank = mask.missing.all((2, 3), keepdim=True)
        return wide_gaps(mask.wanted & ~is_blank, HOLE_WIDTH)

    def _blend(self, u: Tensor, mask: Mask[Tensor], wide: Tensor) -> tuple[Tensor, Tensor]:
        """Return the best blend of surfaces, and in each entry the weight of the tangent method."""
        guide = find_guide(u, mask.missing)
        if self._choice is None or not self._keeps_choice:
            self._choice = self._choose(u, mask, wide, _ALONE if guide is None else _AMONG_OTHERS)
        weights, tangent = self._choice
        if self.spans_frames and not tangent:  # The other dates serve the narrow gaps better too.
            wide = mask.wanted & ~mask.missing.all((2, 3), keepdim=True)
        fills = _fills(u, mask.only(wide), guide, list(weights))
        blend = _weighted_sum(fills, weights.values())
        return blend, torch.where(wide, tangent, 1)

    def _choose(
        self, u: Tensor, mask: Mask[Tensor], wide: Tensor, surfaces: tuple[Surface, ...]
    ) -> tuple[dict[Surface, float], float]:
        """Return the weights of the surfaces, and then that of the tangent method beside them."""
        errors, first = [], None
        for trial in make_trials(u, mask.missing, wide, int(self.options.seed)):
            guide = (
                find_guide(trial.damaged, trial.mask.missing) if surfaces[-1].is_guided else None
            )
            fills = list(_fills(trial.damaged, trial.mask, guide, surfaces))
            errors.append(np.stack([trial.at_hidden(fill - trial.truth) for fill in fills], 1))
            first = first or (trial, fills)
        if first is None or sum(map(len, errors)) < FEWEST_HIDDEN:
            return {Surface(_DEFAULT, surfaces[-1].is_guided): 1.0}, 0.0

        weights = _best_weights(np.concatenate(errors))
        trial, fills = first
        blend = _weighted_sum(fills, weights.tolist())
        chosen = {
            surface: weight
            for surface, weight in zip(surfaces, weights.tolist(), strict=True)
            if weight
        }
        return chosen, self._weight_of_tangent(trial, blend)

    def _weight_of_tangent(self, trial: Trial, blend: Tensor) -> float:
        part = self._tried_part(trial)
        trial, blend = trial._replace(truth=trial.truth[part], mask=trial.mask[part]), blend[part]
        if trial.mask.missing.all((0, 2, 3)).any():
            return 0
        mask = trial.mask.map(Tensor.contiguous)
        tangent = self.lower_tangent_energy(trial.damaged.contiguous(), mask, lambda _: None)
        errors = np.stack([trial.at_hidden(fill - trial.truth) for fill in (tangent, blend)], 1)
        weight = float(_best_weights(errors)[0]) if len(errors) >= FEWEST_HIDDEN else 0
        return self._granted(weight, trial)

    def _granted(self, weight: float, trial: Trial) -> float:
        """Return the weight that the tangent method gets, given its best weight in a trial."""
        return weight if weight >= _LEAST_IN_IMAGES else 0

    def _tried_part(self, trial: Trial) -> tuple[slice, ...]:
        return (slice(None),)


class FieldStack(Field, TangentStack):
    """The field method on the dates or slices of one stack."""

    def _granted(self, weight: float, trial: Trial) -> float:
        """Return 0 or 1, since the small trial underrates the tangent method where frames are
        alike.
        """
        slopes = trial.truth.masked_fill(trial.mask.ignored, torch.nan).diff(dim=3)
        are_alike = slopes.diff(dim=0).abs().nanmean() < slopes.abs().nanmean()
        return float(weight >= (_LEAST_IN_VOLUMES if are_alike else _LEAST_IN_SERIES))

    def _tried_part(self, trial: Trial) -> tuple[slice, ...]:
        """Return a few frames and a small box around the middle one of the hidden pixels."""
        places = trial.mask.wanted.nonzero()
        frame, _, y, x = places[len(places) // 2].tolist()
        first = max(0, min(frame - _TRIED_FRAMES // 2, len(trial.truth) - _TRIED_FRAMES))
        shape = [min(_TRIED_SIDE, side) for side in trial.truth.shape[2:]]
        box = Box.of(y, x, 1, 1).centred(shape, trial.truth.shape)
        return slice(first, first + _TRIED_FRAMES), slice(None), *box


def _fills(
    u: Tensor, mask: Mask[Tensor], guide: Tensor | None, surfaces: Sequence[Surface]
) -> Iterator[Tensor]:
    """Yield the fill by each surface. The guided ones must come last."""
    if plain := [surface.curvature for surface in surfaces if not surface.is_guided]:
        yield from smooth_surfaces(u, mask, plain)
    if guided := [surface.curvature for surface in surfaces if surface.is_guided]:
        guide = torch.zeros_like(u) if guide is None else guide
        yield from (residual.add_(guide) for residual in smooth_surfaces(u - guide, mask, guided))


def _weighted_sum(fills: Iterable[Tensor], weights: Iterable[float]) -> Tensor:
    """Return the weighted sum of the fills, which it overwrites."""
    terms = (fill.mul_(weight) for fill, weight in zip(fills, weights, strict=True))
    return reduce(Tensor.add_, terms)


def _best_weights(errors: np.ndarray) -> np.ndarray:
    return without_small(best_weights(errors, _EVENNESS))
