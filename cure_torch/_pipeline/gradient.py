"""The gradient of `inpaint`, with the groups held fixed.

The groups and their matrices are found once more, on the result. That makes the fill and the
cleaning linear in the known pixels, and the backward pass is the transpose of those two maps.
Nothing is kept from the rounds.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from cure_torch._core.solver import Energy, minimise, warn_if_missed
from cure_torch._energies.planes import OnColumns, Sum, as_columns, as_image
from cure_torch._energies.thin_plate import ThinPlateEnergy
from cure_torch._masks.mask import Mask
from cure_torch._methods.denoise import DenoiseRounds
from cure_torch._methods.groups import SMALLEST_SIDE
from cure_torch._methods.pyramid import smooth_fill
from cure_torch._methods.tangent import Tangent, TangentRounds
from cure_torch._planner.blocks import Batch

_TIE_WEIGHT = 0.1
_CLEAN_SCALE = 0.5  # A share of the noise.
_TOLERANCES = {torch.float32: 1e-3, torch.float64: 1e-10}
_MAX_STEPS = 5000


class Linearised:
    """`inpaint` as a linear map of (B, C, H, W) batches, with the groups found on `result`.

    batch: What `inpaint` was given.
    """

    def __init__(self, method: Tangent, batch: Batch, result: Tensor) -> None:
        missing, ignored = batch.mask.missing, batch.mask.ignored
        self._wanted, self._known = batch.mask.wanted, ~missing
        levels = method.measure(batch.values, missing)
        u = smooth_fill(levels.normalise(result, ignored, method.dtype), ignored)
        self._steps: list[_FrozenFill | _FrozenCleaning] = []
        if missing.any():
            tangent = replace(method.rounds, is_stack=method.spans_frames)
            self._steps.append(_FrozenFill(u, missing, tangent))
        if batch.noise is not None and min(u.shape[2:]) >= SMALLEST_SIDE:
            denoiser = replace(method.denoiser, is_stack=method.spans_frames)
            noise = method.normalised_noise(batch.noise, levels)
            self._steps.append(_FrozenCleaning(u, noise, levels.span.to(u.dtype), denoiser))

    def __call__(self, batch: Tensor) -> Tensor:
        image = torch.where(self._known, batch, 0)
        for step in self._steps:
            image = step(image)
        return torch.where(self._wanted, image, batch)

    def transposed(self, gradient: Tensor) -> Tensor:
        result = torch.where(self._wanted, gradient, 0)
        for step in reversed(self._steps):
            result = step.transposed(result)
        return result + torch.where(self._wanted, 0, gradient)


class _FrozenFill:
    """The missing entries as the minimiser of the energy that is found on the normalised `u`."""

    def __init__(self, u: Tensor, missing: Tensor, rounds: TangentRounds) -> None:
        terms: list[Energy] = [_WeakTies(u, rounds.is_stack)]
        if min(u.shape[2:]) >= SMALLEST_SIDE:
            terms += rounds.terms_on(u, missing)
        self._problems = 1 if rounds.is_stack else len(u) * u.shape[1]
        self._energy = OnColumns(Sum(terms), u.shape, self._problems)
        self._free = as_columns(missing.expand_as(u), self._problems)

    def __call__(self, image: Tensor) -> Tensor:
        known = as_columns(image, self._problems) * ~self._free
        return as_image(self._solve(known, None), image.shape)

    def transposed(self, gradient: Tensor) -> Tensor:
        columns = as_columns(gradient, self._problems)
        solution = self._solve(torch.zeros_like(columns), columns)
        return as_image((columns - self._energy(solution)) * ~self._free, gradient.shape)

    def _solve(self, u: Tensor, source: Tensor | None) -> Tensor:
        tol = _TOLERANCES[u.dtype]
        u, report = minimise(
            self._energy, u, self._free, tol=tol, max_iter=_MAX_STEPS, source=source
        )
        warn_if_missed(report)
        return u


class _FrozenCleaning:
    """One round of the filter whose groups are found on the normalised `u`."""

    def __init__(self, u: Tensor, noise: Tensor, span: Tensor, rounds: DenoiseRounds) -> None:
        self._pilot = u / noise
        self._noise = noise * (span / span.amax(1, keepdim=True))  # In the channels' own units.
        self._filter, finder = rounds.prepare(self._pilot, 1)
        members = finder.members(self._filter.guide(self._pilot), 0)
        assert members is not None  # Every patch is in the plan.
        self._members, self._weights = members, self._filter.weights(u, members)

    def __call__(self, image: Tensor) -> Tensor:
        return image - self._weights * self._product(image / self._noise) * self._noise

    def transposed(self, gradient: Tensor) -> Tensor:
        return gradient - self._product(self._weights * gradient * self._noise) / self._noise

    def _product(self, image: Tensor) -> Tensor:
        return self._filter.gradient(self._pilot, self._members, _CLEAN_SCALE, image)


class _WeakTies:
    """A weak thin plate, and in a stack weak ties between frames.

    They join every missing pixel to known ones, whatever the groups do.
    """

    def __init__(self, like: Tensor, is_stack: bool) -> None:
        self._plate, self._is_stack = ThinPlateEnergy(like), is_stack
        self.diagonal = _TIE_WEIGHT * self._plate.diagonal

    def __call__(self, u: Tensor) -> Tensor:
        total = self._plate(u)
        if self._is_stack:
            steps = u.diff(dim=0)
            total[1:] += steps
            total[:-1] -= steps
        return _TIE_WEIGHT * total


def attach_gradient(method: Tangent, batch: Batch, given: Tensor, result: Tensor) -> Tensor:
    """Make the result a function of the given (B, C, H, W) tensor, for autograd."""
    noise, crop, device = batch.noise, batch.crop, batch.values.device

    def transposed(gradient: Tensor, given: Tensor, filled: Tensor, *flags: Tensor) -> Tensor:
        own = Batch(given.to(device), Mask(*flags), crop, noise, None)
        linear = Linearised(method, own, filled.to(device))
        return linear.transposed(gradient.to(device, method.dtype)).to(given)

    flags = batch.mask.missing, batch.mask.wanted
    return cast(Tensor, _WithGradient.apply(transposed, given, result, *flags))


class _WithGradient(torch.autograd.Function):
    """Returns `filled`, and takes its backward pass from `transposed`."""

    @staticmethod
    def forward(
        ctx: Any, transposed: Callable[..., Tensor], batch: Tensor, filled: Tensor, *masks: Tensor
    ) -> Tensor:
        ctx.transposed = transposed
        ctx.save_for_backward(batch, filled, *masks)
        return filled.clone()  # The user may change it in place.

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        with torch.autocast(gradient.device.type, enabled=False):
            return None, ctx.transposed(gradient, *ctx.saved_tensors), None, None, None
