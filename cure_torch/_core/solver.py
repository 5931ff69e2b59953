"""The preconditioned conjugate gradient method (PCG), which minimises every energy here.

Values have the shape (n, c). Each column is a separate problem, and stops when it has converged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import torch
from torch import Tensor

from cure_kernels import cg_start, cg_step
from cure_kernels.cg_step.reference import dot, ratio
from cure_torch._core.notices import warn


class Energy(Protocol):
    """The quadratic form u^T A u, for a symmetric positive semi-definite matrix A.

    PCG uses the Jacobi preconditioner, unless the energy has a method `precondition(residual)`.
    """

    @property
    def diagonal(self) -> Tensor:
        """The diagonal of A, in a shape that broadcasts against u."""

    def __call__(self, u: Tensor, /) -> Tensor:
        """Return the product A u."""


class ConvergenceWarning(RuntimeWarning):
    """A solve stopped before it reached its tolerance. The result is its last iterate."""


@dataclass(frozen=True)
class SolveReport:
    """The outcome of a linear solve.

    Attributes:
        steps: The number of solver steps that were taken.
        residual: The largest relative residual |b - A x| / |b| of any column.
        converged: Whether that residual is within the tolerance.
    """

    steps: int
    residual: float
    converged: bool


# What users save must not name a private module.
ConvergenceWarning.__module__ = SolveReport.__module__ = "cure_torch"


def relax(
    energy: Energy, u: Tensor, free: Tensor, steps: int, source: Tensor | None = None
) -> Tensor:
    """Take a fixed number of PCG steps from `u`, without waiting for the device."""
    return descend(energy, u, energy(u) if source is None else energy(u) - source, free, steps)


def descend(energy: Energy, u: Tensor, gradient: Tensor, free: Tensor, steps: int) -> Tensor:
    """Do what `relax` does, for a caller who has already computed the gradient A u - source."""
    if gradient.requires_grad:
        return u + _pcg_for_autograd(energy, free, -gradient * free, steps)
    return _pcg(energy, u, gradient, free, None, steps)[0]


def minimise(
    energy: Energy,
    u: Tensor,
    free: Tensor,
    *,
    tol: float,
    max_iter: int,
    source: Tensor | None = None,
) -> tuple[Tensor, SolveReport]:
    """Solve A u = source (zero by default) where `free` is true, starting from `u`.

    A column has converged once |residual| <= tol |right-hand side|. The residual that CG updates
    drifts from the true one, so the solve restarts from the true one for as long as that pays.
    """
    rhs, residual = _residual(energy, u * ~free, free, source), _residual(energy, u, free, source)
    # Each column is scaled, so that its squares neither overflow nor underflow.
    size = rhs.abs().amax(0)
    if source is None:  # Where the fixed values cancel, the right-hand side is mere rounding.
        terms = (energy.diagonal * u * ~free).abs().amax(0)
        is_rounding = (size > 0) & (size < torch.finfo(u.dtype).eps * terms)
        size = torch.where(is_rounding, terms, size)
    size = torch.where(size > 0, size, residual.abs().amax(0))
    size = torch.where(size > 0, size, 1)
    rhs_norm = dot(rhs / size, rhs / size).clamp(min=1)

    steps, worst = 0, torch.inf
    while True:
        residual = residual / size
        previous = worst
        worst = float((dot(residual, residual) / rhs_norm).max().sqrt())
        is_improving = worst < previous / 2
        if worst <= tol or steps >= max_iter or not is_improving:
            return u, SolveReport(steps, worst, worst <= tol)
        # Aim a little lower, so that a small drift costs no restart.
        goal, zeros = (0.9 * tol) ** 2 * rhs_norm, torch.zeros_like(residual)
        change, taken = _pcg(energy, zeros, residual.neg_(), free, goal, max_iter - steps)
        u = u + change * size
        steps += taken
        residual = _residual(energy, u, free, source)


def warn_if_missed(report: SolveReport) -> None:
    """Tell the user of a solve that missed its tolerance."""
    if not report.converged:
        warn(
            (
                f"The solve missed its tolerance: the relative residual is {report.residual:.1e} "
                f"after {report.steps} steps. Raise max_iter or tol, or use float64. A lower "
                "curvature also converges sooner."
            ),
            ConvergenceWarning,
        )


def steps_per_check(device: torch.device) -> int:
    """Return how many steps lie between checks of convergence, each of which stalls a GPU."""
    return 1 if device.type == "cpu" else 8


def _residual(energy: Energy, u: Tensor, free: Tensor, source: Tensor | None) -> Tensor:
    return (-energy(u) if source is None else source - energy(u)) * free


def _pcg(
    energy: Energy, u: Tensor, gradient: Tensor, free: Tensor, goal: Tensor | None, max_iter: int
) -> tuple[Tensor, int]:
    """Move the free entries of a copy of `u`, until each column's residual has |r|^2 <= goal."""
    start: Callable[..., tuple[Tensor, ...]] = cg_start
    step: Callable[..., Tensor] = cg_step
    if goal is not None and not u.is_cuda:
        # On the CPU the kernels pay only on images, and loading them would slow a small solve down.
        start, step = cg_start.twin("reference"), cg_step.twin("reference")
    x, r, p, jacobi, rz = start(u, gradient, free, energy.diagonal)
    if precondition := getattr(energy, "precondition", None):
        step = partial(_step_with, precondition)
        rz = dot(r, p.copy_(precondition(r)))
    every = steps_per_check(r.device)
    for taken in range(max_iter):
        if goal is not None:
            active = dot(r, r) > goal
            if taken % every == 0 and not active.any():
                return x, taken
            rz = rz * active
        rz = step(energy(p), x, r, p, jacobi, rz)
    return x, max_iter


def _pcg_for_autograd(energy: Energy, free: Tensor, r: Tensor, steps: int) -> Tensor:
    """Take the steps of `_pcg` with Jacobi's preconditioner, but change no tensor in place.

    The derivative divides twice by `rz`. So columns are scaled, and stop at the level of rounding.
    """
    size = r.detach().abs().amax(0).clamp(min=torch.finfo(r.dtype).eps)
    jacobi = free * ratio(1, energy.diagonal)
    movable = jacobi.detach().sign()
    r, x = r / size, torch.zeros_like(r)
    p = r * jacobi
    rz = dot(r, p)
    least = torch.finfo(r.dtype).eps ** 2 * rz.detach().clamp(min=torch.finfo(r.dtype).eps)
    for _ in range(steps):
        q, is_active = energy(p), rz > least
        alpha = ratio(rz, dot(p, q) * is_active)
        x, r = x.addcmul(alpha, p), r.addcmul(alpha, q * movable, value=-1)
        z = r * jacobi
        rz, previous = dot(r, z), rz
        p = z.addcmul(ratio(rz, previous * is_active), p)
    return x * size


def _step_with(
    precondition: Callable[[Tensor], Tensor],
    q: Tensor,
    x: Tensor,
    r: Tensor,
    p: Tensor,
    jacobi: Tensor,
    rz: Tensor,
) -> Tensor:
    """Take one PCG step with a custom preconditioner, which must be zero where `jacobi` is."""
    alpha = ratio(rz, dot(p, q))
    x.addcmul_(alpha, p)
    r.addcmul_(alpha, q.mul_(jacobi.sign()), value=-1)
    z = precondition(r)
    new_rz = dot(r, z)
    p.mul_(ratio(new_rz, rz)).add_(z)
    return new_rz
