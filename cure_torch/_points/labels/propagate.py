"""Spread a few labels over a data set."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cure_torch._core.device import Device, resolve_device, resolve_precision
from cure_torch._core.notices import warn
from cure_torch._core.solver import SolveReport, warn_if_missed
from cure_torch._graph.graph import N_NEIGHBORS, Graph, as_graph
from cure_torch._graph.weights import Weights
from cure_torch._points.labels.automatic import Verdict, decide
from cure_torch._points.labels.classes import Encoded, encode, shares_of, warn_of_doubtful_classes
from cure_torch._points.labels.decision import match_proportions, plain_scores
from cure_torch._points.labels.problem import Problem
from cure_torch._points.labels.solve import GraphMethod, warn_if_unreached

CURVATURE = 100.0
TOL = 2e-4
MAX_ITER = 2000

# With few labels, the minimiser of the total variation cuts around each label and takes one class
# for all the rest. Accuracy peaks after the first few rounds.
_BREGMAN_ROUNDS = 2
# Without D, a label's reach goes with the weight of its edges, unless those of each point sum to 1.
_CURE_WEIGHTS = Weights(normalise=True, symmetric=False)


@dataclass(frozen=True)
class LabelResult:
    """The result of `propagate_labels`: tensors if the labels were a tensor, and else NumPy arrays.

    Attributes:
        labels: Each row's label, in the shape given. Given labels are unchanged, and a row that no
            label reaches stays unlabelled.
        scores: The (n, l) class scores. Each row sums to 1, and is uniform if no label reaches it.
            For multi-label data, they are each tag's own probability.
        classes: The l classes in sorted order, one for each column of `scores`.
        reached: For each row, whether the graph connects it to any label.
        report: The solver's `steps`, true relative `residual`, and whether it `converged`.
        confidence: For each row, the probability that its label is right. Only "auto" calibrates
            this.
        suspect: The rows whose given labels look wrong to "auto", most doubtful first.
    """

    labels: NDArray[Any] | Tensor
    scores: NDArray[np.floating] | Tensor
    classes: NDArray[Any] | Tensor
    reached: NDArray[np.bool_] | Tensor
    report: SolveReport
    confidence: NDArray[np.floating] | Tensor
    suspect: NDArray[np.int64] | Tensor


LabelResult.__module__ = "cure_torch"  # What users save must not name a private module.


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
        features: Dense or sparse features of shape (n, d), a pandas or polars frame, a graph from
            `knn_graph`, or a sparse (n, n) matrix of weights.
        labels: n numbers or strings. For multi-label data, an (n, l) array of zeros and ones with
            a column for each tag.
        method: "ldmm", "wnll", "cure", "wecure", "wntv"; or "auto", which blends WeCURE with
            a logistic regression and a random forest, weighted by cross-validation.
        unlabelled: The label that marks a row without one. None, NaN, `pd.NA`, "", "nan" and
            masked entries always do.
        class_proportions: The classes' shares of all points, if you know them: a mapping, or a
            sequence in the order of the sorted classes.
        n_neighbors: The number of neighbours of each point.
        metric: "euclidean", "cosine", or "precomputed" for a matrix of weights. By default, a
            square sparse matrix holds weights, and anything else holds Euclidean features.
        search: The neighbour search: "auto", "exact" or "faiss", as in `knn_graph`.
        weights: How distances become weights. By default `Weights()`, and for "cure"
            `Weights(normalise=True, symmetric=False)`.
        curvature: The weight of the curvature term, which is the paper's lambda.
        tol: The relative residual that each solve must reach.
        max_iter: The largest number of steps in each solve.
        precision: The dtype to compute in: torch.float32 by default, or torch.float64.
        device: The device to compute on. By default it is that of a tensor, and for other input a
            GPU if one works.
        seed: The seed for all random choices.

    Returns:
        The labels, with their confidence. No gradient flows through them; `nn.LabelPropagation`
        is the differentiable form.

    Examples:
        >>> from cure_torch import propagate_labels
        >>> propagate_labels([[0.0], [0.1], [5.0], [5.1]], ["a", "", "b", ""]).labels.tolist()
        ['a', 'a', 'b', 'b']
    """
    settings = method_for_classes(method, weights, curvature, tol, max_iter)
    device, dtype = resolve_device(device, features), resolve_precision(precision)
    encoded = encode(labels, unlabelled)
    options = {"n_neighbors": n_neighbors, "search": search, "device": device, "seed": seed}
    graph = as_graph(features, metric=metric, keep_numbers=method != "auto", **options)
    result, _ = spread(graph, encoded, settings, class_proportions, device, dtype, seed)
    if not isinstance(labels, Tensor):
        return result
    arrays = {name: value for name, value in vars(result).items() if name != "report"}
    tensors = {name: torch.as_tensor(value, device=labels.device) for name, value in arrays.items()}
    return LabelResult(report=result.report, **tensors)


def method_for_classes(
    name: str,
    weights: Weights | None,
    curvature: float = CURVATURE,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> GraphMethod:
    """Return a method with the defaults that suit classes."""
    if weights is None:
        weights = _CURE_WEIGHTS if name == "cure" else Weights()
    return GraphMethod(name, weights, curvature, tol, max_iter, _BREGMAN_ROUNDS)


class _Found(NamedTuple):
    """The answer to one choice among classes.

    scores, reached, confidence, report: As in `LabelResult`.
    verdict: What "auto" concluded, or None for another method.
    """

    scores: Tensor
    reached: Tensor
    confidence: Tensor
    report: SolveReport
    verdict: Verdict | None


def spread(
    graph: Graph,
    encoded: Encoded,
    method: GraphMethod,
    proportions: Any,
    device: torch.device,
    dtype: torch.dtype,
    seed: int,
) -> tuple[LabelResult, list[Verdict]]:
    """Return the result in NumPy arrays, and the verdicts of "auto": one, or one for each tag."""
    given, classes, codes = encoded
    if len(graph) != len(given):
        raise ValueError(
            f"There are {len(graph)} points but {len(given)} labels. Each point needs one entry "
            "in labels."
        )
    has_tags = codes.ndim == 2
    if has_tags and proportions is not None:
        raise ValueError("class_proportions needs one class for each row, but the labels are tags.")
    shares = None if proportions is None else shares_of(proportions, classes)
    warn_of_doubtful_classes(encoded)
    if graph.features is not None and graph.features.warning:
        warn(graph.features.warning)
    if graph.readings and not has_tags:
        from cure_torch._tables.columns.leaks import warn_of_leaks

        warn_of_leaks(graph.readings, codes)

    parts = []
    for column in torch.from_numpy(codes).to(device).reshape(len(codes), -1).T:
        numbers = torch.arange(2 if has_tags else len(classes), device=device)
        parts.append(_choose(graph, (column[:, None] == numbers).to(dtype), method, shares, seed))
    report = SolveReport(
        sum(part.report.steps for part in parts),
        max(part.report.residual for part in parts),
        all(part.report.converged for part in parts),
    )
    reached = torch.stack([part.reached for part in parts], 1)
    warn_if_missed(report)
    warn_if_unreached(reached.all(1), "they stay unlabelled")

    winners = torch.stack([part.scores.argmax(1) for part in parts], 1).cpu().numpy()
    answered = reached.cpu().numpy()
    if has_tags:
        found = np.where(answered, winners.astype(given.dtype), given)
        scores = torch.stack([part.scores[:, 1] for part in parts], 1)
    else:
        found = np.where(answered[:, 0], classes[winners[:, 0]], given)
        scores = parts[0].scores
    confidence = torch.stack([part.confidence for part in parts]).prod(0).cpu().numpy()
    verdicts = [part.verdict for part in parts if part.verdict]
    rows = [row for verdict in verdicts for row in verdict.suspect.tolist()]
    suspect = np.array(sorted(dict.fromkeys(rows), key=confidence.__getitem__), np.int64)
    result = LabelResult(
        found, scores.cpu().numpy(), classes, np.all(answered, axis=1), report, confidence, suspect
    )
    return result, verdicts


def _choose(graph: Graph, targets: Tensor, method: GraphMethod, shares: Any, seed: int) -> _Found:
    """Score the classes, from (n, l) indicators that are all zero in the unlabelled rows."""
    known, classes = targets.any(1), targets.shape[1]
    problem = Problem(graph, method.weights, targets, known)
    sizes = None if shares is None else targets.new_tensor(shares)
    verdict = decide(problem, method, sizes, seed) if method.name == "auto" else None
    if verdict:
        logits, reached, report = verdict.scores.log(), verdict.reached, verdict.report
    else:
        u, report = method.solve(problem.laplacian, problem.node_values, problem.known_nodes)
        logits, reached = u[problem.node_of], problem.reached_nodes[problem.node_of]

    if sizes is not None and (open_rows := reached & ~known).any():
        counts = (sizes * len(graph) - targets.sum(0)).clamp(min=0.5)
        logits[open_rows] = match_proportions(logits[open_rows], counts)
    scores = logits.softmax(1) if verdict else plain_scores(logits)
    scores = scores.masked_fill_(~reached[:, None], 1 / classes)
    scores = torch.where(known[:, None], targets, scores)

    confidence = scores.amax(1)
    if verdict:
        # An unfamiliar row may be of any class, or of a new one.
        confidence = verdict.familiar * confidence + (1 - verdict.familiar) / (classes + 1)
        label_probability = torch.ones_like(confidence)
        label_probability[problem.rows] = (verdict.held_out * problem.given).sum(1)
        confidence = confidence.masked_fill_(known, 1)
        confidence[verdict.suspect] = label_probability[verdict.suspect]
    return _Found(scores, reached, confidence * reached, report, verdict)
