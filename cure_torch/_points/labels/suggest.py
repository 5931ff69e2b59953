"""Chooses the points that are most worth labelling next (active learning)."""

import math
import warnings
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cure_torch._core.checks import check_integer
from cure_torch._core.device import Device, resolve_device
from cure_torch._graph.graph import N_NEIGHBORS, Graph, as_graph
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import Weights
from cure_torch._points.labels.classes import encode
from cure_torch._points.labels.propagate import propagate_labels
from cure_torch._points.labels.solve import UnreachedWarning

_UNREACHED_NEED = 6.0  # Three times that of an average point.
_SETTLING = 4.0  # Above 1, so that a label settles the thin fringe of its walk too.


def suggest_labels(
    features: Any,
    labels: Any,
    count: int = 10,
    *,
    unlabelled: Any = -1,
    metric: str | None = None,
    device: Device = None,
    seed: int = 0,
) -> Any:
    """Rank the unlabelled rows most worth labelling next.

    A good choice lies amid many doubtful points, far from any label. Each choice settles the
    points around it, so the next one goes elsewhere.

    Args:
        features: The features or the graph, as in `propagate_labels`.
        labels: The labels so far, as in `propagate_labels`.
        count: How many rows to return, or all unlabelled rows if there are fewer.
        unlabelled: The label that marks a row without one.
        metric: "euclidean", "cosine" or "precomputed", as in `propagate_labels`.
        device: The device to compute on, as in `propagate_labels`.
        seed: The seed for all random choices.

    Returns:
        The row indices, best first: a tensor if the labels were one, and else an array.

    Examples:
        >>> from cure_torch import suggest_labels
        >>> points = [[0.0], [0.1], [0.2], [5.0], [5.1], [5.2]]
        >>> len(suggest_labels(points, ["a", "", "", "b", "", ""], 2))
        2
    """
    check_integer("count", count)
    device = resolve_device(device, features)
    graph = as_graph(features, metric=metric, n_neighbors=N_NEIGHBORS, device=device, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnreachedWarning)  # Finding such points is the purpose.
        result = propagate_labels(graph, labels, unlabelled=unlabelled, device=device, seed=seed)
    known = np.all(encode(labels, unlabelled).codes.reshape(len(graph), -1) >= 0, axis=1)
    rows = rank_rows(graph, known, result.confidence, result.reached, count, device)
    return torch.as_tensor(rows, device=labels.device) if isinstance(labels, Tensor) else rows


def rank_rows(
    graph: Graph, known: Any, confidence: Any, reached: Any, count: int, device: Device = None
) -> NDArray[np.int64]:
    """The `count` rows to label next, from (n,) arrays that describe a labelling."""
    device = resolve_device(device, graph)
    laplacian, node_of = graph.laplacian(Weights(), device, torch.float32), graph.node_of(device)
    known, reached = (torch.as_tensor(x, device=device).clone() for x in (known, reached))
    unsure = 1 - torch.as_tensor(confidence, device=device, dtype=torch.float32)
    unsure.masked_fill_(known, 0)
    # With few labels even a confident point may be of a class that has none, so all have a need.
    unsure = 1 + unsure / unsure.mean().clamp(min=torch.finfo(unsure.dtype).tiny)
    need = unsure.new_zeros(laplacian.size, 1)
    need.index_add_(0, node_of, unsure.masked_fill_(~reached, _UNREACHED_NEED)[:, None])
    given = int(known.sum())
    count = min(count, len(known) - given)
    share = laplacian.size / (given + count)  # The points that one label can speak for.
    steps = max(4, round(math.log(share)))

    def settle(rows: Tensor) -> None:
        starts = torch.zeros_like(need).index_fill_(0, node_of[rows], 1)
        visits = _spread(laplacian, starts, steps)
        need.mul_(torch.exp(-_SETTLING * share * visits))

    settle(known)
    chosen = node_of.new_empty(count)
    for rank in range(count):
        gain = _spread(laplacian, need, steps)[node_of, 0]
        row = gain.masked_fill_(known, -1).argmax(0, keepdim=True)
        chosen[rank : rank + 1] = row
        known.index_fill_(0, row, True)
        settle(row)
    return chosen.cpu().numpy()


def _spread(laplacian: Laplacian, mass: Tensor, steps: int) -> Tensor:
    """Return where a random walk carries the mass.

    It pauses now and then, so that it cannot oscillate.
    """
    rates = 0.9 / torch.where(laplacian.degrees > 0, laplacian.degrees, 1)[:, None]
    for _ in range(steps):
        mass = mass - laplacian.transposed(mass * rates)
    return mass
