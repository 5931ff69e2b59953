"""The `auto` method, which cross-validates on the given labels to blend the graph with models."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.solver import SolveReport
from cure_torch._points.labels import blend
from cure_torch._points.labels.decision import corrected_logits, relative_cut
from cure_torch._points.labels.held_out import HeldOut, Solved
from cure_torch._points.labels.models import Array, SupervisedModels, floored
from cure_torch._points.labels.novelty import familiarity
from cure_torch._points.labels.problem import Problem
from cure_torch._points.labels.solve import GraphMethod
from cure_torch._points.labels.thresholding import settle_borders

# Standardised logits are multiplied by this before calibration refines their temperature.
_LOGIT_SCALE = 1.3
# At most this many labels are used for cross-validation, which bounds its cost.
_MOST_JUDGES = 2000
_LEAST_FOR_MODELS = 4  # With fewer labels to judge by, the graph answers alone.

# The log odds that many labels are wrong start low, and lower if each class has few. They rise if
# the lenient solve predicts the labels better, and if it cuts the graph more cleanly.
_NOISE_PRIOR, _NOISE_PRIOR_PER_CLASS = -4.6, -4.0
_CUT_WEIGHT, _CUT_FLOOR, _MOST_CUT_RATIO = 7.0, 0.02, 4.0
_VANISHING = 0.2  # A class that shrinks to this share is lost.
_HARD = 0.2  # The share of misses from which the whole floor applies.
_LARGE_GRAPH, _FEW_MISSES = 20_000, 0.1  # There, so few misses are not worth a second solve.

# A row whose familiarity is below this lies in a cluster without a label.
_UNFAMILIAR = 0.5
# A label is suspect if another class is this many times as likely. The second figure applies if
# many labels are wrong.
_SUSPECT_ODDS, _SUSPECT_ODDS_IN_NOISE = 10.0, 1.5


class Verdict(NamedTuple):
    """The result of the `auto` method.

    scores: (n, c), calibrated probabilities.
    reached: (n,), whether a row has an answer.
    familiar: (n,), the chance that a row is of a kind which the labels cover.
    held_out: (m, c), the scores at each labelled row, had it no label.
    suspect: Labelled rows that look wrong, most doubtful first.
    shares: The weights of the graph, the linear model and the forest in the blend.
    power: The exponent that calibrated the blend's probabilities.
    """

    scores: Tensor
    reached: Tensor
    familiar: Tensor
    held_out: Tensor
    suspect: Tensor
    shares: Array
    power: float
    report: SolveReport


class _Opinion(NamedTuple):
    """The class probabilities from one solve on the graph.

    nodes: (nodes, c), probabilities.
    held_out: (m, c), the same at each labelled row, had it no label.
    cut: How cleanly they cut the graph, as in `relative_cut`.
    """

    nodes: Tensor
    held_out: Array
    cut: float


def decide(problem: Problem, method: GraphMethod, sizes: Tensor | None, seed: int) -> Verdict:
    """Label the rows of a problem whose values are class indicators.

    sizes: The classes' shares of all points, if they are known.
    """
    codes = problem.given.argmax(1).cpu().numpy()
    classes, features = problem.given.shape[1], problem.features
    alone = np.bincount(codes)[codes] == 1
    # Nothing can predict the only label of a class, so that is no test.
    judges = np.random.default_rng(seed).permutation(np.flatnonzero(~alone))[:_MOST_JUDGES]

    solves = HeldOut(problem.laplacian, problem.node_values, problem.known_nodes, seed)
    firm, report = solves.firm(method)
    remote, stiffness = solves.remoteness(problem.reached_nodes)
    remoteness = problem.held_out_remoteness(remote.held_out)
    cut_off = remoteness.isinf()
    opinion = _opinion(problem, firm, problem.held_out(firm.held_out), cut_off)
    noisy = False
    if _may_be_noisy(problem, opinion.held_out[judges], codes[judges]):
        solved = solves.lenient(stiffness)
        lenient = _opinion(problem, solved, solved.held_out[problem.slots], cut_off)
        noisy = _noise_log_odds(opinion, lenient, codes, judges) > 0
        opinion = lenient if noisy else opinion

    familiar = familiarity(remote.values[problem.node_of, 0], remoteness)
    scores = settle_borders(problem, opinion.nodes, sizes)[problem.node_of]
    held_out = opinion.held_out
    reached, shares = problem.reached_nodes[problem.node_of], blend.GRAPH_ALONE
    if features is not None and classes > 1 and len(judges) >= _LEAST_FOR_MODELS:
        models = SupervisedModels(features, problem.rows.cpu().numpy(), codes, classes, seed)
        opinions = np.stack([held_out, *models.held_out])
        shares = blend.class_shares(opinions[:, judges], codes[judges], features.is_table)
        held_out = np.tensordot(shares, opinions, 1)
        scores = _with_models(problem, scores, models, shares, familiar < _UNFAMILIAR)
        reached = reached | features.is_table

    power = blend.calibrating_power(held_out[judges], codes[judges])
    held_out_scores = (power * scores.new_tensor(held_out).log()).softmax(1)
    suspect = _suspects(held_out_scores, problem.given, noisy)
    return Verdict(
        (power * scores.log()).softmax(1),
        reached,
        familiar * (1 - _unseen_share(alone)),
        held_out_scores,
        problem.rows[suspect],
        shares,
        power,
        report,
    )


def _opinion(problem: Problem, solved: Solved, held_out: Tensor, cut_off: Tensor) -> _Opinion:
    """Turn a solution into probabilities.

    `cut_off` marks the labels that no other label reaches.
    """
    logits, held_out, cut = corrected_logits(problem, solved.values, held_out)
    nodes = (_LOGIT_SCALE * logits).softmax(1)
    nodes = torch.where(problem.reached_nodes[:, None], nodes, problem.given.mean(0))
    held_out = (_LOGIT_SCALE * held_out).softmax(1)
    held_out = torch.where(cut_off[:, None], problem.given.mean(0), held_out)
    return _Opinion(floored(nodes), floored(held_out.cpu().numpy()), float(cut))


def _may_be_noisy(problem: Problem, held_out: Array, codes: Array) -> bool:
    misses = np.count_nonzero(held_out.argmax(1) != codes)
    is_large = problem.laplacian.size > _LARGE_GRAPH
    return bool(misses > (_FEW_MISSES * len(codes) if is_large else 0))


def _noise_log_odds(firm: _Opinion, lenient: _Opinion, codes: Array, judges: Array) -> float:
    labels, classes = firm.held_out.shape
    odds = _NOISE_PRIOR + _NOISE_PRIOR_PER_CLASS * classes / labels
    odds += blend.evidence(lenient.held_out[judges], codes[judges])
    odds -= blend.evidence(firm.held_out[judges], codes[judges])
    if _loses_a_class(firm.nodes, lenient.nodes):
        return odds  # That makes the cut cleaner whether or not any label is wrong.
    # Small cuts differ by chance, the more so the harder the classes are to tell apart.
    miss_rate = np.mean(lenient.held_out[judges].argmax(1) != codes[judges])
    floor = _CUT_FLOOR * min(1, (miss_rate + 1 / labels) / _HARD)
    cut_ratio = (firm.cut + floor) / (lenient.cut + floor)
    return odds + _CUT_WEIGHT * math.log(min(max(cut_ratio, 1), _MOST_CUT_RATIO))


def _loses_a_class(firm: Tensor, lenient: Tensor) -> bool:
    before, after = ((scores == scores.amax(1, keepdim=True)).sum(0) for scores in (firm, lenient))
    return bool((after < _VANISHING * before).any())


def _with_models(
    problem: Problem, graph: Tensor, models: SupervisedModels, shares: Array, unfamiliar: Tensor
) -> Tensor:
    """Blend the graph's (n, c) scores with the models'."""
    # The graph gives a cluster with no label the class of whatever it hangs on to. The models
    # speak for it instead, if they split it into parts that the graph bears out.
    rows, answers = unfamiliar.nonzero()[:, 0], graph.cpu().numpy().copy()
    if len(rows):
        numbers = rows.cpu().numpy()
        spare = models.blend(blend.MODELS_ALONE, answers[numbers], numbers)
        spare_cut = _cut_among(problem, rows, graph.new_tensor(spare))
        if spare_cut < _cut_among(problem, rows, graph[rows]):
            answers[numbers] = spare
    return graph.new_tensor(models.blend(shares, answers, np.arange(len(answers))))


def _cut_among(problem: Problem, rows: Tensor, scores: Tensor) -> Tensor:
    members = scores.new_zeros(problem.laplacian.size, scores.shape[1])
    members[problem.node_of[rows], scores.argmax(1)] = 1
    return relative_cut(problem.laplacian, members)


def _unseen_share(alone: Array) -> float:
    """Return the share of points whose class has no label, by the Good-Turing estimate.

    If every class has exactly one label, the labels were chosen that way, and the estimate is 0.
    """
    return 0.0 if alone.all() else min(float(alone.mean()), 0.5)


def _suspects(held_out: Tensor, given: Tensor, noisy: bool) -> Tensor:
    """Return which of the labels look wrong, most doubtful first."""
    odds = held_out.amax(1) / (held_out * given).sum(1)
    # A class of one or two labels may be a slip of the pen, unless such classes are common.
    rare = (given * given.sum(0)).sum(1) <= 2
    odds = odds.masked_fill(rare & (rare.sum() > len(rare) / 10), 0)
    odds, order = odds.sort(descending=True, stable=True)
    return order[odds > (_SUSPECT_ODDS_IN_NOISE if noisy else _SUSPECT_ODDS)]
