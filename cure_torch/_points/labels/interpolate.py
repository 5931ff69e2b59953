"""Extend values that are known at some points to all of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.autograd import needs_gradient
from cure_torch._core.checks import check_choice, check_integer
from cure_torch._core.device import Device, never_compiled, resolve_device, resolve_precision
from cure_torch._core.operator import is_transformed
from cure_torch._core.solver import warn_if_missed
from cure_torch._core.tensors import as_tensor
from cure_torch._graph.differentiable import differentiable_edges
from cure_torch._graph.features import METRICS, for_metric, is_sparse
from cure_torch._graph.graph import N_NEIGHBORS, Graph, as_graph
from cure_torch._graph.search import SEARCHES
from cure_torch._graph.weights import Edges, Weights
from cure_torch._points.labels.differentiable import spread
from cure_torch._points.labels.regress import CURVATURE, MAX_ITER, WEIGHTS
from cure_torch._points.labels.solve import GraphMethod, default_tol, onto_nodes, warn_if_unreached
from cure_torch._points.labels.values import as_columns, as_known, check_known


def interpolate(
    points: Any,
    values: Any,
    known: Any,
    *,
    method: str = "auto",
    n_neighbors: int = N_NEIGHBORS,
    metric: str | None = None,
    search: str = "auto",
    weights: Weights | None = None,
    curvature: float = CURVATURE,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    precision: torch.dtype | None = None,
    device: Device = None,
    seed: int = 0,
) -> Any:
    """Return the values with the unknown rows filled in.

    Gradients flow to `points` and `values` where they are tensors, except with "wntv". A point
    with no path to a known one gets the mean of the known values, and a warning.

    Args:
        points: Features of shape (n, d), a data frame, a graph from `knn_graph`, or a sparse (n, n)
            matrix of weights.
        values: Values of shape (n,) or (n, c). The unknown rows are ignored, and may hold NaN.
        known: Booleans of shape (n,), which are true for the rows whose values are given.
        method: "ldmm", "wnll", "cure", "wecure" (what "auto" means), or "wntv".
        tol: The relative residual to reach: by default 1e-5 in float32, and 1e-10 in float64.
        precision: By default torch.float64 if either tensor has it, and else torch.float32.
        n_neighbors: The number of neighbours of each point.
        metric: "euclidean", "cosine" or "precomputed", as in `propagate_labels`.
        search: The neighbour search: "auto", "exact" or "faiss", as in `knn_graph`.
        weights: How distances become weights. The default is `Weights(sharpness=1.0)`.
        curvature: The weight of the curvature term, which is the paper's lambda.
        max_iter: The largest number of steps in each solve.
        device: The device to compute on. By default it is that of a tensor, and for other input a
            GPU if one works.
        seed: The seed of the approximate neighbour search.

    Returns:
        The values, in the type, shape and device that they came in. Integers become floats.

    Examples:
        >>> from cure_torch import interpolate
        >>> interpolate([[0.0], [1.0], [2.0]], [10.0, 0.0, 30.0], [True, False, True]).round()
        array([10., 20., 30.])
    """
    device = resolve_device(device, values if isinstance(values, Tensor) else points)
    dtype = resolve_precision(precision, points, values)
    tol = default_tol(dtype, 1e-5) if tol is None else tol
    settings = GraphMethod(method, weights or WEIGHTS, curvature, tol, max_iter)
    if method == "wntv" and needs_gradient(points, values):
        raise ValueError("wntv is not differentiable: detach the inputs, or choose another method")

    is_dense = isinstance(points, Tensor) and not is_sparse(points) and metric != "precomputed"
    is_traced = is_dense and method != "wntv" and is_transformed(points, values, known)
    options: Any = {"n_neighbors": n_neighbors, "metric": metric, "search": search, "seed": seed}
    solve: Callable[..., Tensor]
    if is_traced or needs_gradient(points):
        count, solve = len(points), partial(_solve_on_points, settings, points, **options)
    else:
        graph = _as_graph(points, keep_numbers=True, device=device, **options)
        count, solve = len(graph), partial(_solve_on_graph, settings, graph)

    given = as_columns("values", values, count)
    columns = given.to(device, given.dtype if given.is_floating_point() else torch.float64)
    flags = as_known(known, columns)
    if not is_transformed(columns, flags):
        check_known("values", columns, flags)
    # Shift and scale in float64, so that a large offset does not eat float32's digits.
    wide = torch.where(flags[:, None], columns, 0).double()
    shift = wide.detach().sum(0) / flags.sum()
    wide = torch.where(flags[:, None], wide - shift, 0)
    size = wide.detach().abs().amax(0)
    size = torch.where(size > 0, size, 1)
    u = solve((wide / size).to(dtype), flags)
    result = torch.where(flags[:, None], columns, (u * size + shift).to(columns.dtype))
    if isinstance(values, Tensor):
        return result.reshape(values.shape).to(given.device)
    return result.reshape(np.shape(values)).detach().cpu().numpy()


_as_graph = never_compiled(as_graph)


def _solve_on_points(
    method: GraphMethod,
    points: Tensor,
    targets: Tensor,
    known: Tensor,
    *,
    n_neighbors: Any,
    metric: Any,
    search: Any,
    seed: Any,
) -> Tensor:
    """Solve with a gradient to the points too. Each is its own node."""
    check_integer("n_neighbors", n_neighbors)
    check_choice("metric of points that need gradients", metric or "euclidean", METRICS)
    check_choice("search", search, SEARCHES)
    if is_sparse(points):
        raise ValueError("gradients flow to dense points only: detach the sparse tensor")
    points = as_tensor("features", points).to(targets.device)
    if points.ndim > 2:
        raise ValueError(f"features must have shape (n, d), got {tuple(points.shape)}")
    episode = for_metric(points.reshape(1, len(points), -1), metric)
    edges = differentiable_edges(episode, n_neighbors, method.weights, targets.dtype, search, seed)
    return spread(method, edges, targets[None], known[None], thorough=True)[0]


@never_compiled
def _solve_on_graph(method: GraphMethod, graph: Graph, targets: Tensor, known: Tensor) -> Tensor:
    laplacian = graph.laplacian(method.weights, targets.device, targets.dtype)
    targets, known = onto_nodes(graph, laplacian.size, targets, known)
    node_of = graph.node_of(targets.device)
    if needs_gradient(targets) or is_transformed(targets):
        rows, columns, weights, size = laplacian.edges()
        edges = Edges(rows[None], columns[None], weights[None], size)
        method = replace(method, weights=replace(method.weights, symmetric=laplacian.symmetric))
        return spread(method, edges, targets[None], known[None], thorough=True)[0, node_of]
    u, report = method.solve(laplacian, targets, known)
    warn_if_missed(report)
    warn_if_unreached(laplacian.reached(known)[node_of], "they get the mean of the known values")
    return u[node_of]
