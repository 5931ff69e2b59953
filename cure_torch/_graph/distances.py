"""Squared distances along the edges of a graph, and their gradient."""

import torch
from torch import Tensor

import cure_kernels
from cure_kernels.edge_distances import reference

_KERNEL_FROM = 1 << 26  # Below this many differences, loading a kernel takes longer than the work.


def edge_distances(queries: Tensor, points: Tensor, neighbors: Tensor) -> Tensor:
    """Return the squared distance from each query i to each of its neighbours, neighbors[i, j]."""
    large = neighbors.numel() * points.shape[1] >= _KERNEL_FROM
    return (cure_kernels if large else reference).edge_distances(queries, points, neighbors)


def distance_gradient(gradient: Tensor, points: Tensor, neighbors: Tensor) -> Tensor:
    """Return the points' gradient from that of their distances. No edge's offset is stored."""
    total = torch.zeros_like(points)
    for rows, offsets in reference.edge_offsets(points, points, neighbors):
        pulls = offsets.mul_(gradient[rows, :, None])
        total[rows] -= pulls.sum(1)
        total.index_add_(0, neighbors[rows].flatten(), pulls.flatten(0, 1))
    return 2 * total
