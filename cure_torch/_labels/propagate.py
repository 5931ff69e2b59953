"""Spread a few labels over a data set."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cure_torch._device import Device, resolve_device, resolve_precision
from cure_torch._graph.graph import N_NEIGHBORS, as_graph
from cure_torch._graph.weights import Weights
from cure_torch._labels.classes import encode, shares_of
from cure_torch._labels.decision import corrected_logits, match_proportions, plain_scores
from cure_torch._labels.method import Method, onto_nodes, warn_if_unreached
from cure_torch._solver import SolveReport, warn_if_missed

CURVATURE = 100.0
TOL = 2e-4
MAX_ITER = 2000


@dataclass(frozen=True)
class LabelResult:
    """What `propagate_labels` returns: tensors if the labels were a tensor, else NumPy arrays.

    Attributes:
        labels: (n,). Given labels are unchanged. A point out of reach stays unlabelled.
        scores: (n, l), finite and non-negative, each row summing to 1. Uniform out of reach.
        classes: (l,), sorted: the class of each column of `scores`.
        reached: (n,), false where no path in the graph leads to a given label.
        report: The solver's `steps`, true relative `residual`, and whether it `converged`.
    """

    labels: Any
    scores: Any
    classes: Any
    reached: Any
    report: SolveReport


def propagate_labels(
    features: Any,
    labels: Any,
    *,
    method: str = "auto",
    unlabelled: Any = -1,
    class_proportions: Any = None,
    n_neighbors: int = N_NEIGHBORS,
    metric: str | None = None,
    search: str = "auto",
    weights: Weights | None = None,
    curvature: float = CURVATURE,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    precision: torch.dtype | None = None,
    device: Device = None,
    seed: int = 0,
) -> LabelResult:
    """Give every point a class, from a few labelled ones.

    Args:
        features: (n, d), dense or sparse; a graph from `knn_graph`; or your own sparse (n, n)
            matrix of weights.
        labels: (n,) numbers or strings.
        method: "ldmm", "wnll", "cure", "wecure", "wntv"; or "auto", which is WeCURE with a
            correction for classes that drew too many or too few labels.
        unlabelled: The label that marks a row without one. None and NaN always do.
        class_proportions: The classes' shares of all points, if you know them: a mapping, or a
            sequence in the order of the sorted classes.
        n_neighbors, metric, search, device, seed: As in `knn_graph`. Without a `metric`, a square
            sparse matrix is taken for weights, and anything else for Euclidean features.
        weights: How distances become weights.
        curvature: The paper's lambda.
        tol, max_iter: The relative residual to reach, and the most steps for each solve.
        precision: torch.float32 (the default) or torch.float64.

    No gradient flows through the result; `nn.LabelPropagation` is the differentiable form.
    """
    settings = Method(method, weights or Weights(), curvature, tol, max_iter)
    device, dtype = resolve_device(device, features), resolve_precision(precision)
    given, classes, numbers = encode(labels, unlabelled)
    shares = None if class_proportions is None else shares_of(class_proportions, classes)
    graph = as_graph(
        features, metric=metric, n_neighbors=n_neighbors, search=search, device=device, seed=seed
    )
    if len(graph) != len(given):
        raise ValueError(f"there are {len(graph)} points but {len(given)} labels")

    codes = torch.from_numpy(numbers).to(device)
    known = codes >= 0
    targets = (codes[:, None] == torch.arange(len(classes), device=device)).to(dtype)
    laplacian, node_of = (
        graph._laplacian(settings.weights, device, dtype),
        graph._node_of.to(device),
    )
    node_targets, known_nodes = onto_nodes(graph, laplacian.size, targets, known)
    u, report = settings.solve(laplacian, node_targets, known_nodes)
    reached = laplacian.reached(known_nodes)

    if method == "auto":
        logits = corrected_logits(laplacian, u, known_nodes, reached)
        # Copies of a labelled point follow it, whatever their neighbours say.
        logits = torch.where(known_nodes[:, None], (u + 1e-9).log(), logits)
    else:
        logits = u
    logits, reached = logits[node_of], reached[node_of]
    if shares is not None and (open_rows := reached & ~known).any():
        counts = (u.new_tensor(shares) * len(graph) - targets.sum(0)).clamp(min=0.5)
        logits[open_rows] = match_proportions(logits[open_rows], counts)
    scores = logits.softmax(1) if method == "auto" else plain_scores(logits)
    scores = torch.where(
        known[:, None], targets, scores.masked_fill_(~reached[:, None], 1 / len(classes))
    )

    warn_if_missed(report)
    warn_if_unreached(reached, "they stay unlabelled")
    found = np.where(reached.cpu().numpy(), classes[scores.argmax(1).cpu().numpy()], given)
    if isinstance(labels, Tensor):
        place = partial(torch.as_tensor, device=labels.device)
        return LabelResult(place(found), place(scores), place(classes), place(reached), report)
    return LabelResult(found, scores.cpu().numpy(), classes, reached.cpu().numpy(), report)
