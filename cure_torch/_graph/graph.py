"""The graph that users build once and pass in place of their points."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.checks import check_choice, check_integer
from cure_torch._core.device import Device, resolve_device, resolve_precision
from cure_torch._core.tensors import as_tensor
from cure_torch._graph.features import (
    METRICS,
    as_points,
    distinct_rows,
    is_sparse,
    sparse_nearest,
    to_scipy,
)
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.search import SEARCHES, Neighbors, nearest, standardise
from cure_torch._graph.weights import Edges, Weights, weighted_edges
from cure_torch._tables.columns.features import Features
from cure_torch._tables.columns.frames import holds_only_numbers, is_frame

N_NEIGHBORS = 20


class Graph:
    """A nearest-neighbour graph, as `knn_graph` returns it.

    Its public interface is `len(graph)`, which is the number of points, `device` and `recall`.
    Everything else may change, and a pickled graph loads only in the version that wrote it.

    Identical points share one node, so they get one answer and cannot crowd out other neighbours.
    """

    def __init__(self, links: Neighbors | Edges, node_of: Tensor) -> None:
        self._links, self._node_of = links, node_of
        self.features: Features | None = None
        self.readings: list[Any] = []  # The columns of the frame that it was built from.
        self._last: tuple[object, Laplacian] | None = None

    def __len__(self) -> int:
        return len(self._node_of)

    def __repr__(self) -> str:
        return f"<Graph of {len(self)} points on {self.device}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}

    @property
    def device(self) -> torch.device:
        """The device that holds the graph."""
        return self._node_of.device

    @property
    def recall(self) -> float:
        """The share of true neighbours found, measured on a sample after an approximate search."""
        return self._links.recall if isinstance(self._links, Neighbors) else 1.0

    def node_of(self, device: torch.device) -> Tensor:
        """Return the node of each point."""
        return self._node_of.to(device)

    def laplacian(self, weights: Weights, device: torch.device, dtype: torch.dtype) -> Laplacian:
        """Return the Laplacian on the nodes. The latest is kept, for the next set of labels."""
        key, last = (weights, device, dtype), self._last
        if last is not None and last[0] == key:
            return last[1]
        if isinstance(self._links, Neighbors):
            distances = self._links.distances.to(device, dtype)
            edges = weighted_edges(self._links.indices.to(device), distances, weights)
            laplacian = Laplacian(edges, symmetric=weights.symmetric)
        else:
            rows, columns, values, size = self._links
            edges = Edges(rows.to(device), columns.to(device), values.to(device, dtype), size)
            laplacian = Laplacian(edges, symmetric=True)
        self._last = key, laplacian
        return laplacian


def knn_graph(
    points: Any,
    *,
    n_neighbors: int = N_NEIGHBORS,
    metric: str = "euclidean",
    search: str = "auto",
    device: Device = None,
    seed: int = 0,
) -> Graph:
    """Find each point's nearest neighbours, for any number of later solves.

    The graph refers to the points, so do not change them while it is in use.
    No gradient flows through a graph; pass the points themselves to `interpolate` for that.

    Args:
        points: (n, d) features: an array, a tensor, a sparse matrix, or a pandas or polars frame.
        n_neighbors: The number of neighbours of each point, or all others if there are fewer.
        metric: "euclidean" or "cosine"; or "precomputed" if `points` is an (n, n) matrix of
            non-negative weights, which is then made symmetric.
        search: "exact" (plain torch), "faiss" (approximate from 20,000 points on), or "auto".
        device: The device to compute on. By default it is that of a tensor, and for other input a
            GPU if one works.
        seed: The seed of the approximate index.

    Returns:
        A graph, which `propagate_labels`, `suggest_labels` and `interpolate` take for the points.

    Examples:
        >>> from cure_torch import knn_graph
        >>> len(knn_graph([[0.0], [0.1], [5.0], [5.1]], n_neighbors=2))
        4
    """
    check_integer("n_neighbors", n_neighbors)
    check_choice("metric", metric, (*METRICS, "precomputed"))
    check_choice("search", search, SEARCHES)
    check_integer("seed", seed, 0)
    device = resolve_device(device, points)
    if metric == "precomputed":
        return _from_weights(points, device)

    is_table = False
    readings: list[Any] = []
    if is_frame(points):
        from cure_torch._tables.columns.encoder import encode_frame

        encoder, points, readings = encode_frame(points)
        is_table = encoder.is_table
    graph = _from_points(points, n_neighbors, metric, search, device, seed)
    graph.features, graph.readings = Features(_as_matrix(points), metric, is_table), readings
    return graph


def _as_matrix(points: Any) -> Any:
    if is_sparse(points):
        return to_scipy("features", points)
    values = as_tensor("features", points).detach()
    return values.reshape(len(values), -1)


def _from_points(
    points: Any, n_neighbors: int, metric: str, search: str, device: torch.device, seed: int
) -> Graph:
    dtype = resolve_precision(None, points)
    with torch.no_grad():
        points = as_points(points, metric, device)
        dense = isinstance(points, Tensor)
        points = standardise(points, dtype) if dense else points
        node_of = torch.arange(points.shape[0], device=device)
        if (distinct := distinct_rows(points)) is not None:
            kept, node_of = distinct
            points = points[kept if dense else kept.numpy()]
        if dense:
            return _renumbered(nearest(points, n_neighbors, search, seed), node_of)
    return Graph(sparse_nearest(points, n_neighbors), node_of.to(device))


def _renumbered(found: Neighbors, node_of: Tensor) -> Graph:
    """Give near nodes near numbers, which speeds up every sparse product."""
    if found.order is None:
        return Graph(found, node_of)
    number = found.order.argsort()
    indices = number[found.indices[found.order]]
    distances = found.distances[found.order]
    return Graph(Neighbors(indices, distances, found.recall), number[node_of])


def as_graph(
    source: Any, *, metric: str | None, keep_numbers: bool = False, **options: Any
) -> Graph:
    """Return a `Graph` for any input. Without a `metric`, a square sparse matrix holds weights."""
    if isinstance(source, Graph):
        return source
    if is_frame(source) and not wants_encoder(source, keep_numbers):
        source = np.asarray(source)
    if metric is None:
        square = is_sparse(source) and source.ndim == 2 and source.shape[0] == source.shape[1]
        metric = "precomputed" if square else "euclidean"
    return knn_graph(source, metric=metric, **options)


def wants_encoder(source: Any, keep_numbers: bool) -> bool:
    """Return whether `source` is a frame to encode.

    The paper's methods take plain numbers as given.
    """
    return is_frame(source) and not (keep_numbers and holds_only_numbers(source))


def _from_weights(weights: Any, device: torch.device) -> Graph:
    if isinstance(weights, Tensor) and not is_sparse(weights):
        weights = weights.to_sparse()
    matrix = to_scipy("the weight matrix", weights)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the weight matrix must be square, got shape {matrix.shape}")
    if matrix.nnz and matrix.data.min() < 0:
        raise ValueError(
            f"the weight matrix must not have negative weights, got {matrix.data.min()}. "
            'If it holds features, say metric="euclidean".'
        )
    matrix = (matrix / 2 + matrix.T / 2).tocoo()
    values = torch.from_numpy(matrix.data * (matrix.row != matrix.col))
    # Gaussian weights peak at 1. The same scale keeps `curvature` meaning the same here.
    values = values / values.max() if values.any() else values
    rows, columns = (torch.from_numpy(index).int() for index in (matrix.row, matrix.col))
    size = matrix.shape[0]
    return Graph(Edges(rows, columns, values, size), torch.arange(size, device=device))
