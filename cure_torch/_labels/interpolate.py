"""Extend values that are known at some points to all of them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.checks import check_choice, check_integer
from cure_torch._core.device import Device, never_compiled, resolve_device, resolve_precision
from cure_torch._graph.features import METRICS, as_points
from cure_torch._graph.graph import N_NEIGHBORS, as_graph
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.search import SEARCHES
from cure_torch._graph.weights import Weights
from cure_torch._labels.differentiable import differentiable_edges, solve
from cure_torch._labels.method import Method, default_tol, onto_nodes, warn_if_unreached
from cure_torch._labels.regress import CURVATURE, MAX_ITER, WEIGHTS
from cure_torch._labels.values import as_columns, as_known


@never_compiled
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
        points: (n, d); a data frame; a graph from `knn_graph`; or your own sparse (n, n) matrix
            of weights.
        values: (n,) or (n, c). The unknown rows are ignored, and may hold NaN.
        known: (n,) booleans.
        method: "ldmm", "wnll", "cure", "wecure" (what "auto" means), or "wntv".
        tol: The relative residual to reach: by default 1e-5 in float32, and 1e-10 in float64.
        precision: By default torch.float64 if either tensor has it, and else torch.float32.
        n_neighbors, metric, search, weights, curvature, max_iter, device, seed: As in
            `propagate_labels`. The default weights are softer here.

    Returns:
        The values, in the type, shape and device that they came in. Integers become floats.

    Example:
        >>> interpolate([[0.0], [1.0], [2.0]], [10.0, 0.0, 30.0], [True, False, True]).round()
        array([10., 20., 30.])
    """
    device = resolve_device(device, values if isinstance(values, Tensor) else points)
    dtype = resolve_precision(precision, points, values)
    tol = default_tol(dtype, 1e-5) if tol is None else tol
    settings = Method(method, weights or WEIGHTS, curvature, tol, max_iter)

    graph = edges = None
    if isinstance(points, Tensor) and points.requires_grad:
        check_integer("n_neighbors", n_neighbors)
        check_choice("metric of points that need gradients", metric or "euclidean", METRICS)
        check_choice("search", search, SEARCHES)
        if points.layout != torch.strided:
            raise ValueError("gradients flow to dense points only: detach the sparse tensor")
        dense = as_points(points, metric or "euclidean", device)
        edges = differentiable_edges(dense, n_neighbors, settings.weights, search, dtype, seed)
        laplacian, count = Laplacian(edges, symmetric=settings.weights.symmetric), edges.size
    else:
        graph = as_graph(
            points,
            metric=metric,
            keep_numbers=True,
            n_neighbors=n_neighbors,
            search=search,
            device=device,
            seed=seed,
        )
        laplacian, count = graph.laplacian(settings.weights, device, dtype), len(graph)

    given = as_columns("values", values, count)
    columns = given.to(device, given.dtype if given.is_floating_point() else torch.float64)
    flags = as_known(known, "values", columns)
    # Shift and scale in float64, so that a large offset does not eat float32's digits.
    wide = torch.where(flags[:, None], columns, 0).double()
    shift = wide.detach().sum(0) / flags.sum()
    wide = torch.where(flags[:, None], wide - shift, 0)
    size = wide.detach().abs().amax(0)
    size = torch.where(size > 0, size, 1)
    targets = (wide / size).to(dtype)

    known_nodes = flags
    node_of: Tensor | slice = slice(None)  # Without a graph, each point is its own node.
    if graph is not None:
        targets, known_nodes = onto_nodes(graph, laplacian.size, targets, flags)
        node_of = graph.node_of(device)
    u = solve(settings, laplacian, edges, targets, known_nodes, staged=True)[node_of]
    reached = laplacian.reached(known_nodes)[node_of]
    warn_if_unreached(reached, "they get the mean of the known values")
    result = torch.where(flags[:, None], columns, (u * size + shift).to(columns.dtype))
    result = result.reshape(np.shape(values)).to(given.device)
    return result if isinstance(values, Tensor) else result.detach().numpy()
