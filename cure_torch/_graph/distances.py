"""Squared distances along edges, from differences: norms and dot products would cancel."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def row_chunks(neighbors: Tensor, width: int) -> Iterator[slice]:
    """Rows whose edges, of `width` values each, fit the CPU's cache or keep a GPU busy."""
    budget = 1 << (19 if neighbors.device.type == "cpu" else 25)
    size = max(1, budget // max(1, neighbors.shape[1:].numel() * width))
    return (slice(start, start + size) for start in range(0, len(neighbors), size))


def edge_distances(queries: Tensor, points: Tensor, neighbors: Tensor) -> Tensor:
    """|queries[i] - points[neighbors[i, j]]|^2."""
    distances = points.new_empty(neighbors.shape)
    for rows in row_chunks(neighbors, points.shape[1]):
        offsets = _offsets(queries[rows], points, neighbors[rows])
        distances[rows] = torch.linalg.vector_norm(offsets, dim=2)
    return distances.square_()


def _offsets(queries: Tensor, points: Tensor, neighbors: Tensor) -> Tensor:
    gathered = points.index_select(0, neighbors.flatten())
    return gathered.view(*neighbors.shape, points.shape[1]).sub_(queries[:, None])


class EdgeDistances(torch.autograd.Function):
    """Gives a search's distances their gradient. Autograd alone would store every edge's offset."""

    @staticmethod
    def forward(ctx: Any, points: Tensor, neighbors: Tensor, distances: Tensor) -> Tensor:
        ctx.save_for_backward(points, neighbors)
        return distances.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        points, neighbors = ctx.saved_tensors
        total = torch.zeros_like(points)
        for rows in row_chunks(neighbors, points.shape[1]):
            pulls = _offsets(points[rows], points, neighbors[rows]).mul_(gradient[rows, :, None])
            total[rows] -= pulls.sum(1)
            total.index_add_(0, neighbors[rows].flatten(), pulls.flatten(0, 1))
        return 2 * total, None, None
