"""Checks the points that users pass, and prepares them for a neighbour search."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from cure_torch._core.tensors import as_tensor, check_finite
from cure_torch._graph.search import Neighbors

METRICS = ("euclidean", "cosine")

_DENSE_UP_TO = 1 << 26  # Sparse features with no more entries than this are searched as dense.


def is_sparse(data: object) -> bool:
    return data.layout != torch.strided if isinstance(data, Tensor) else scipy.sparse.issparse(data)


def to_scipy(name: str, matrix: Any) -> scipy.sparse.csr_array:
    """Return a checked float64 copy of a SciPy or torch sparse matrix."""
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty matrix, got shape {tuple(matrix.shape)}")
    if isinstance(matrix, Tensor):
        entries = matrix.detach().cpu().to_sparse_coo().coalesce()
        values, where = entries.values().double().numpy(), tuple(entries.indices().numpy())
        matrix = scipy.sparse.coo_array((values, where), shape=tuple(matrix.shape))
    matrix = scipy.sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity")
    return matrix


def as_points(data: Any, metric: str, device: torch.device) -> Any:
    """Return an (n, d) tensor or a wide SciPy matrix, whose Euclidean distances rank as `metric`
    does.
    """
    if is_sparse(data):
        matrix = to_scipy("features", data)
        if matrix.shape[0] * matrix.shape[1] > _DENSE_UP_TO:
            return _unit_rows(matrix) if metric == "cosine" else matrix
        data = matrix.toarray()
    points = as_tensor("features", data).to(device)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or points.numel() == 0:
        raise ValueError(f"features must have shape (n, d), got {tuple(points.shape)}")
    if points.is_floating_point():
        check_finite("features", points)
    return for_metric(points, metric)


def for_metric(points: Tensor, metric: str) -> Tensor:
    """Return (..., d) points whose Euclidean distances rank as `metric` does."""
    if metric != "cosine":
        return points
    points = points.to(torch.float64 if points.dtype.itemsize == 8 else torch.float32)
    largest = points.detach().abs().amax(-1, keepdim=True)
    points = points / torch.where(largest > 0, largest, 1)
    return points / torch.linalg.vector_norm(points, dim=-1, keepdim=True).clamp(min=1)


def _unit_rows(matrix: Any) -> Any:
    from sklearn.preprocessing import normalize

    return normalize(matrix)


def distinct_rows(points: Any) -> tuple[Tensor, Tensor] | None:
    """Return the first row of each set of equal rows, and each row's set. None means all differ."""
    if isinstance(points, Tensor):
        # Equal rows have equal hashes, so only rows that share one need comparing in full.
        sums = _hashes(points)
        _, group, counts = sums.unique(return_inverse=True, return_counts=True)
        suspects = (counts[group] > 1).nonzero()[:, 0]
        if len(suspects):
            _, exact_group = points[suspects].unique(dim=0, return_inverse=True)
            group[suspects] = len(counts) + exact_group
    else:
        sums = points @ np.random.default_rng(0).random((points.shape[1], 2))
        group = torch.from_numpy(np.unique(sums, axis=0, return_inverse=True)[1].ravel())
    every = torch.arange(len(group), device=group.device)
    first = every.new_full((2 * len(group),), len(group))
    first.scatter_reduce_(0, group, every, "amin")
    kept, node_of = first[group].unique(return_inverse=True)
    return None if len(kept) == len(group) else (kept, node_of)


def _hashes(points: Tensor) -> Tensor:
    """Return a hash of each row. Sums of integers, unlike those of floats, ignore their order."""
    words = points.shape[1] * points.dtype.itemsize // 4
    factors = np.random.default_rng(0).integers(2**31, size=words, dtype=np.int32) | 1
    weights, hashes = torch.from_numpy(factors).to(points.device), []
    for chunk in points.split(max(1, (1 << 20) // words)):
        bits = (chunk + 0.0).contiguous().view(torch.int32)  # Adding zero turns -0.0 into 0.0.
        hashes.append(bits.add_(bits >> 15).mul_(weights).sum(1))
    return torch.cat(hashes)


def sparse_nearest(points: Any, count: int, queries: Any = None) -> Neighbors:
    """Find the nearest neighbours in a SciPy matrix that is too wide to make dense, on the CPU."""
    from sklearn.neighbors import NearestNeighbors

    others = points.shape[0] - 1 if queries is None else points.shape[0]
    count = min(count, others)
    if count == 0:
        return Neighbors(torch.empty(1, 0, dtype=torch.int64), torch.empty(1, 0))
    distances, indices = NearestNeighbors(n_neighbors=count).fit(points).kneighbors(queries)
    distances = (distances / (distances.max() or 1)) ** 2
    return Neighbors(torch.from_numpy(indices), torch.from_numpy(distances))
