"""Builds the graphs of (E, n, d) episodes, differentiably with respect to their points."""

from typing import Any

import torch
from torch import Tensor

from cure_torch._core.operator import Tensors, define
from cure_torch._graph.distances import distance_gradient
from cure_torch._graph.search import nearest_in_each, standardise
from cure_torch._graph.weights import Edges, Weights, weighted_edges


def differentiable_edges(
    points: Tensor,
    n_neighbors: int,
    weights: Weights,
    dtype: torch.dtype,
    search: str = "auto",
    seed: int = 0,
) -> Edges:
    """Return each episode's W. Which points are neighbours is held fixed."""
    distances, indices = _neighbors(standardise(points, dtype), n_neighbors, search, seed)
    return weighted_edges(indices, distances, weights)


def overflow_in(*episodes: Tensor) -> Tensor:
    """Return (E, 1, 1) zeros, with NaN for an episode that holds NaN or an infinity."""
    return torch.stack([(tensor * 0).flatten(1).sum(1) for tensor in episodes]).sum(0)[
        :, None, None
    ]


def _search(points: Tensor, count: int, search: str, seed: int) -> Tensors:
    indices, distances = nearest_in_each(points.nan_to_num(0, 0, 0), count, search, seed)
    return distances + overflow_in(points), indices


def _search_fake(points: Tensor, count: int, *_: Any) -> Tensors:
    shape = *points.shape[:2], torch.sym_min(count, points.shape[1] - 1)
    return points.new_empty(shape), points.new_empty(shape, dtype=torch.int64)


def _backward(gradients: Tensors, found: Tensors, points: Tensor, *_: Any) -> Tensors:
    return (_neighbors_backward(gradients[0], points, found[1]),)


def _pull(gradient: Tensor, points: Tensor, indices: Tensor) -> Tensor:
    firsts = points.shape[1] * torch.arange(len(points), device=points.device)[:, None, None]
    as_one = (tensor.flatten(0, 1) for tensor in (gradient, points.contiguous(), indices + firsts))
    return distance_gradient(*as_one).view(points.shape)


def _pull_fake(gradient: Tensor, points: Tensor, indices: Tensor) -> Tensor:
    return points.new_empty(points.shape)


_neighbors = define(
    "neighbors(Tensor points, int count, str search, int seed) -> (Tensor, Tensor)",
    *(_search, _search_fake, _backward),
    on_episodes=True,
)
_neighbors_backward = define(
    "neighbors_backward(Tensor gradient, Tensor points, Tensor indices) -> Tensor",
    *(_pull, _pull_fake),
    on_episodes=True,
)
