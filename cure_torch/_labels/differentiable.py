"""The solve as a function that autograd can follow, to the points and to the known values."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from cure_torch._core.solver import minimise, warn_if_missed
from cure_torch._energies.curvature import CurvatureEnergy, weight_gradient
from cure_torch._graph.distances import EdgeDistances
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.search import nearest, standardise
from cure_torch._graph.weights import Edges, Weights, weighted_edges
from cure_torch._labels.method import Method


def differentiable_edges(
    points: Tensor,
    n_neighbors: int,
    weights: Weights,
    search: str,
    dtype: torch.dtype,
    seed: int = 0,
) -> Edges:
    """W as a function of the points. Which points are neighbours is held fixed."""
    points = standardise(points, dtype)
    with torch.no_grad():
        found = nearest(points.detach(), n_neighbors, search, seed)
    distances = EdgeDistances.apply(points, found.indices, found.distances)
    return weighted_edges(found.indices, distances, weights)


def solve(
    method: Method,
    laplacian: Laplacian,
    edges: Edges | None,
    values: Tensor,
    known: Tensor,
    *,
    staged: bool,
) -> Tensor:
    """`method.solve`, with gradients to `values`, and to `edges` if the Laplacian's are given."""
    wanted = values.requires_grad or (edges is not None and edges.values.requires_grad)
    if method.name == "wntv" and wanted and torch.is_grad_enabled():
        raise ValueError("wntv is not differentiable: detach the inputs, or choose another method")
    # Solving about the mean lets autograd see that points out of reach receive it.
    known_rows = known[:, None]
    values = torch.where(known_rows, values, 0)
    mean = values.sum(0) / known.sum()
    weights = None if edges is None else edges.values
    u = _Solve.apply(values - mean, weights, (method, laplacian, edges, known, staged))
    return torch.where(known_rows, values, u + mean)


class _Solve(torch.autograd.Function):
    """Backward is one adjoint solve and a product for each edge, so nothing n x n is built."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, _weights: Tensor | None, problem: Any) -> Tensor:
        method, laplacian, edges, known, staged = problem
        u, report = method.solve(laplacian, values, known, staged=staged)
        warn_if_missed(report)
        ctx.problem = method, laplacian, edges, known
        ctx.save_for_backward(u)
        return u

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None]:
        (method, laplacian, edges, known), (u,) = ctx.problem, ctx.saved_tensors
        d, curvature = method.terms(known, u.dtype)
        energy = CurvatureEnergy(laplacian, d, curvature)
        free = (laplacian.reached(known) & ~known)[:, None]
        adjoint, report = minimise(
            energy,
            torch.zeros_like(u),
            free,
            tol=method.tol,
            max_iter=method.max_iter,
            source=gradient,
        )
        warn_if_missed(report)
        by_weights = None
        if ctx.needs_input_grad[1]:
            by_weights = -weight_gradient(edges, laplacian, d, curvature, u, adjoint)
        return (gradient - energy(adjoint)) * known[:, None], by_weights, None
