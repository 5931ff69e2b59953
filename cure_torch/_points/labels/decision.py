"""Turns the solved indicator functions, one for each class, into scores that sum to 1."""

import torch
from torch import Tensor

from cure_torch._graph.laplacian import Laplacian
from cure_torch._points.labels.problem import Problem

# The strengths of standardisation that are tried, from none to full.
_CORRECTIONS = (0, 1 / 3, 2 / 3, 1)
_VOTE_WEIGHT = 2.0
_HELD_OUT_VOTE = 0.5  # The neighbours of a held-out label know it, so it gets part of its own vote.
_NO_CUT = 2.0  # What one class alone counts as: worse than a random labelling.
_LEANING = 0.1  # The share of the cut that the labels' own counts can outweigh.


def plain_scores(u: Tensor) -> Tensor:
    """Return scores by the paper's rule that the largest function wins, clipped at zero.

    Curvature can undershoot, so clip at zero.
    """
    u = (u + (1 - u.sum(1, keepdim=True)) / u.shape[1]).clamp(min=0)
    return u / u.sum(1, keepdim=True)


def corrected_logits(
    problem: Problem, u: Tensor, held_out: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Correct the class functions for uneven numbers of labels, as far as the graph supports that.

    A class that happened to get more labels spreads too far. Standardising each function undoes
    that, but it also pulls the classes to equal sizes, which is wrong when they are not. So we try
    several strengths, let each point's neighbours vote on the result, and keep the labelling that
    cuts the graph most cleanly. In a close call, the counts of the given labels decide.

    Returns the logits of the nodes, those of the `held_out` values, and the relative cut.
    """
    known, reached = problem.known_nodes[:, None], problem.reached_nodes[:, None]
    spread, mean = torch.std_mean(u[problem.reached_nodes], dim=0, correction=0)
    spread = torch.where(spread > 0, spread, 1)
    leaning = _LEANING * _evenness(problem.node_values.sum(0))
    best, lowest = (u, held_out, u.new_tensor(_NO_CUT)), u.new_tensor(torch.inf)
    for strength in _CORRECTIONS:
        logits = (torch.cat([u, held_out]) - strength * mean) / spread**strength
        logits -= logits.mean(1, keepdim=True)
        size = logits[: len(u)][problem.reached_nodes].square().mean().sqrt()
        logits /= torch.where(size > 0, size, 1)
        logits, held = logits.split([len(u), len(held_out)])

        votes = problem.laplacian.walk(torch.where(known, u, winners(logits)))
        logits = logits + _VOTE_WEIGHT * votes
        held = held + _VOTE_WEIGHT * _HELD_OUT_VOTE * winners(held)
        cut = relative_cut(problem.laplacian, winners(logits) * reached)
        cost = cut * (1 - leaning * strength)
        best = (
            torch.where(cost < lowest, logits, best[0]),
            torch.where(cost < lowest, held, best[1]),
            torch.where(cost < lowest, cut, best[2]),
        )
        lowest = torch.minimum(cost, lowest)
    return best


def _evenness(counts: Tensor) -> Tensor:
    """Return how even the label counts look, from -1 (any class sizes) to 1 (equal classes).

    Counts that are exactly equal were chosen so, and say nothing.
    """
    total, classes = counts.sum(), counts.new_tensor(len(counts))
    any_sizes = classes.lgamma() - (classes + total).lgamma() + (1 + counts).lgamma().sum()
    log_odds = -total * classes.log() - any_sizes
    return torch.where(counts.max() > counts.min(), torch.tanh(log_odds / 2), 0)


def winners(logits: Tensor) -> Tensor:
    return torch.zeros_like(logits).scatter_(1, logits.argmax(1, keepdim=True), 1)


def relative_cut(laplacian: Laplacian, members: Tensor) -> Tensor:
    """Return the weight between classes, over what a random labelling with the same sizes would
    cut.
    """
    volumes = (members * laplacian.degrees[:, None]).sum(0)
    by_chance = (volumes * (1 - volumes / volumes.sum())).sum()
    cut = (members * laplacian(members)).sum().clamp(min=0)
    return torch.where((volumes > 0).sum() > 1, cut / by_chance, _NO_CUT)


def match_proportions(logits: Tensor, counts: Tensor) -> Tensor:
    """Shift each class's logits until about `counts` rows choose it, by annealed Sinkhorn steps."""
    scale = (logits - logits.mean(1, keepdim=True)).square().mean().sqrt()
    scale = torch.where(scale > 0, scale, 1)
    goal = (counts / counts.sum() * len(logits)).log()
    for temperature in (1, 0.3, 0.1, 0.03):
        for _ in range(25):
            taken = (logits / (temperature * scale)).log_softmax(1).logsumexp(0)
            logits = logits + temperature * scale * (goal - taken)
    return logits
