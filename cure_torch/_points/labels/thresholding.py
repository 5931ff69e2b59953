"""Threshold dynamics, which move the borders between classes to where the graph is thinnest.

From a label or two a class, a solve finds the right clusters but draws their borders loosely. Here
the classes are diffused and thresholded in turn, while they keep their sizes (Merriman, Bence and
Osher; Jacobs, Merkurjev and Esedoglu; Calder and others' PoissonMBO).
"""

import torch
from torch import Tensor

from cure_torch._points.labels.decision import relative_cut, winners
from cure_torch._points.labels.problem import Problem

_MOST_LABELS = 5  # For each class. With more, the solve's own borders are as good.
_ROUNDS, _STEPS = 12, 10  # On MNIST, three times the steps gained nothing.
_CLEANER = 0.9  # The new labelling is taken if its cut is below this share of the old one's.
_OLD_SHARE = 0.35  # Of the scores. Rows on which the two labellings differ stay unsure.
_SOFTNESS, _BALANCING_STEPS, _SAMPLE = 0.1, 40, 8000


def settle_borders(problem: Problem, scores: Tensor, shares: Tensor | None) -> Tensor:
    """Return better (nodes, c) probabilities, if there are few labels and the graph prefers them.

    shares: The classes' sizes, if they are known. Else they are taken to be equal, provided that
        each class has as many labels, which then say nothing against that.
    """
    counts, laplacian = problem.given.sum(0), problem.laplacian
    is_few = len(counts) > 1 and counts.mean() <= _MOST_LABELS
    if not is_few or (shares is None and counts.min() < counts.max()):
        return scores
    shares = counts / counts.sum() if shares is None else shares
    known, reached = problem.known_nodes[:, None], problem.reached_nodes
    sample = reached.nonzero()[:, 0]
    sample = sample[:: 1 + len(sample) // _SAMPLE]

    def diffuse(members: Tensor) -> Tensor:
        for _ in range(_STEPS):
            members = torch.where(known, problem.node_values, laplacian.walk(members))
        return members

    first = members = winners(scores) * reached[:, None]
    shifts = torch.zeros_like(shares)
    for _ in range(_ROUNDS):
        spread = diffuse(members)
        shifts = _balance(spread[sample], shifts, shares)
        members = winners(spread + shifts) * reached[:, None]
    if not relative_cut(laplacian, members) < _CLEANER * relative_cut(laplacian, first):
        return scores
    settled = laplacian.walk(members).lerp_(scores, _OLD_SHARE)
    return torch.where(reached[:, None], settled, scores)


def _balance(values: Tensor, shifts: Tensor, shares: Tensor) -> Tensor:
    """Improve the shifts, with which each class should win its share of the rows."""
    for _ in range(_BALANCING_STEPS):
        taken = ((values + shifts) / _SOFTNESS).softmax(1).mean(0)
        shifts = shifts + 0.7 * _SOFTNESS * (shares / taken).log().nan_to_num(0).clamp(-1, 1)
    return shifts
