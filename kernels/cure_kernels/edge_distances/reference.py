"""Distances along edges in plain torch."""

from collections.abc import Iterator

import torch
from torch import Tensor


def edge_distances(queries: Tensor, points: Tensor, neighbors: Tensor) -> Tensor:
    """Return the squared distance from each of (m, d) queries to its (m, k) neighbours' points."""
    distances = points.new_empty(neighbors.shape)
    for rows, offsets in edge_offsets(queries, points, neighbors):
        distances[rows] = torch.linalg.vector_norm(offsets, dim=2)
    return distances.square_()


def edge_offsets(
    queries: Tensor, points: Tensor, neighbors: Tensor
) -> Iterator[tuple[slice, Tensor]]:
    """Yield each neighbour less its query, for as many rows as fit the CPU's cache or keep a GPU
    busy.
    """
    budget = 1 << (19 if points.device.type == "cpu" else 25)
    size = max(1, budget // max(1, neighbors.shape[1] * points.shape[1]))
    for start in range(0, len(neighbors), size):
        rows = slice(start, start + size)
        gathered = points.index_select(0, neighbors[rows].flatten())
        yield rows, gathered.view(*neighbors[rows].shape, points.shape[1]).sub_(queries[rows, None])
