"""Solves (E, n, c) episodes, differentiably with respect to their weights and values.

Backward is one adjoint solve and a product for each edge, so nothing n x n is built.
"""

from typing import Any, cast

import torch
from torch import Tensor

from cure_torch._core.operator import Tensors, define
from cure_torch._core.solver import minimise, warn_if_missed
from cure_torch._graph.differentiable import overflow_in
from cure_torch._graph.energies.curvature import CurvatureEnergy, emphasis, weight_gradient
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import Edges, interleaved
from cure_torch._points.labels.solve import GraphMethod, warn_if_unreached

_ARGUMENTS = (
    "Tensor weights, Tensor values, Tensor rows, Tensor columns, Tensor known, bool symmetric, "
    "bool weighted, float curvature, float tol, int max_iter, bool thorough"
)


def spread(
    method: GraphMethod, edges: Edges, values: Tensor, known: Tensor, thorough: bool
) -> Tensor:
    """Extend each episode's values from its known rows. One that is not finite gets NaN.

    thorough: Solve in stages, as `GraphMethod.solve` does, and warn of rows that are out of reach.
    """
    tensors = edges.values, values, edges.rows, edges.columns, known
    terms = method.weights.symmetric, method.is_weighted, float(method.effective_curvature)
    return cast(Tensor, _spread(*tensors, *terms, float(method.tol), method.max_iter, thorough))


class _System:
    """The equations of all episodes, on one graph. Its values are (n E, c).

    The solver gets each class of each episode as a column, so that each stops on its own.
    """

    def __init__(self, episodes: Edges, known: Tensor, *settings: Any) -> None:
        symmetric, weighted, self.curvature, self._tol, self._max_iter, self.is_thorough = settings
        self._count, self.edges = len(known), interleaved(episodes)
        self.laplacian = Laplacian(self.edges, symmetric=symmetric)
        self.known = _as_nodes(known[..., None])
        self.d = _as_nodes(emphasis(known, weighted, episodes.values.dtype).view(*known.shape, 1))
        self.energy = CurvatureEnergy(self.laplacian, self.d, self.curvature)

    def reached(self) -> Tensor:
        return self.laplacian.reached(self.known[:, 0])[:, None]

    def solve(self, energy: CurvatureEnergy, u: Tensor, free: Tensor, source: Any = None) -> Any:
        """Call `minimise` with a column for each class of each episode."""
        columns = _OnColumns(energy, u.shape, len(u) // self._count)
        source = None if source is None else columns.of(source)
        limits = {"tol": self._tol, "max_iter": self._max_iter}
        solution, report = minimise(
            columns, columns.of(u), columns.of(free), source=source, **limits
        )
        return solution.view(u.shape), report

    def as_episodes(self, nodes: Tensor) -> Tensor:
        return nodes.unflatten(0, (-1, self._count)).transpose(0, 1).contiguous()


class _OnColumns:
    """An energy of (n E, c) values, as one of (n, E c)."""

    def __init__(self, energy: CurvatureEnergy, shape: torch.Size, points: int) -> None:
        self._energy, self._shape, self._points = energy, shape, points
        self.diagonal = self.of(energy.diagonal)

    def of(self, nodes: Tensor) -> Tensor:
        return nodes.expand(self._shape).reshape(self._points, -1)

    def __call__(self, u: Tensor) -> Tensor:
        return self.of(self._energy(u.view(self._shape)))


def _as_nodes(episodes: Tensor) -> Tensor:
    return episodes.transpose(0, 1).flatten(0, 1).contiguous()


def _finite(values: Tensor) -> Tensor:
    return values.nan_to_num(0, 0, 0)


def _mean_of_known(values: Tensor, known: Tensor) -> Tensor:
    return values.sum(1, keepdim=True) / known.sum(1, keepdim=True).clamp(min=1)


def _solve(
    weights: Tensor, values: Tensor, rows: Tensor, columns: Tensor, known: Tensor, *settings: Any
) -> Tensor:
    system = _System(Edges(rows, columns, _finite(weights), known.shape[1]), known, *settings)
    known = known[..., None]
    values = torch.where(known, values, 0)
    # The solve is about the mean, so that is what the rows out of reach get.
    mean = _mean_of_known(values, known)
    u = _as_nodes(_finite(values - mean) * known)
    if system.is_thorough:
        warn_if_unreached(system.reached(), "they get the mean of the known values")
        if system.curvature:
            u, _ = system.solve(CurvatureEnergy(system.laplacian, system.d, 0), u, ~system.known)
    u, report = system.solve(system.energy, u, ~system.known)
    warn_if_missed(report)
    result = torch.where(known, values, system.as_episodes(u) + mean)
    return (result + overflow_in(weights, values)).contiguous()


def _backward(gradients: Tensors, results: Tensors, *args: Any) -> Any:
    return _spread_backward(gradients[0], results[0], *args)


def _solve_adjoint(
    gradient: Tensor,
    result: Tensor,
    weights: Tensor,
    _: Tensor,
    rows: Tensor,
    columns: Tensor,
    known: Tensor,
    *settings: Any,
) -> Tensors:
    """Return the gradients of the weights and the values."""
    system = _System(Edges(rows, columns, _finite(weights), known.shape[1]), known, *settings)
    known, overflow = known[..., None], overflow_in(gradient, result)
    source, free = _as_nodes(_finite(gradient)), system.reached() & ~system.known
    adjoint, report = system.solve(system.energy, torch.zeros_like(source), free, source)
    warn_if_missed(report)

    u = _as_nodes(result - _mean_of_known(result * known, known))
    terms = system.edges, system.laplacian, system.d, system.curvature
    by_weights = -weight_gradient(*terms, u, adjoint).view(weights.shape)
    by_values = system.as_episodes(source - system.energy(adjoint)) * known
    by_values += _mean_of_known(gradient - by_values, known) * known
    return by_weights + overflow[:, 0], by_values + overflow


def _solve_fake(weights: Tensor, values: Tensor, *_: Any) -> Tensor:
    return values.new_empty(values.shape)


def _adjoint_fake(gradient: Tensor, result: Tensor, weights: Tensor, *_: Any) -> Tensors:
    return weights.new_empty(weights.shape), result.new_empty(result.shape)


_spread = define(
    f"spread({_ARGUMENTS}) -> Tensor", _solve, _solve_fake, _backward, on_episodes=True
)
_spread_backward = define(
    f"spread_backward(Tensor gradient, Tensor result, {_ARGUMENTS}) -> (Tensor, Tensor)",
    *(_solve_adjoint, _adjoint_fake),
    on_episodes=True,
)
