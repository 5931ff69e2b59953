"""Predicts a real value for every row from a few, by blending the graph with supervised models."""

from typing import Any, NamedTuple

import numpy as np
import torch

from cure_torch._core.solver import warn_if_missed
from cure_torch._graph.graph import Graph
from cure_torch._graph.weights import Weights
from cure_torch._points.labels import blend
from cure_torch._points.labels.classes import as_array
from cure_torch._points.labels.held_out import HeldOut
from cure_torch._points.labels.models import Array, SupervisedModels
from cure_torch._points.labels.problem import Problem
from cure_torch._points.labels.solve import GraphMethod, warn_if_unreached

# Values vary smoothly where classes jump, so they are served by wider weights than labels are.
WEIGHTS = Weights(sharpness=1.0)
CURVATURE = 3.0
TOL = 1e-4
MAX_ITER = 5000

_LEAST_FOR_MODELS = 5


class Regression(NamedTuple):
    """What `regress` finds.

    values: (n,). Given ones are unchanged.
    reached: (n,), false where a row got only the mean.
    shares: Those of the graph, the linear model and the forest.
    steps: The solver's.
    """

    values: Array
    reached: Array
    shares: Array
    steps: int


def as_targets(targets: Any) -> Array:
    """Return the targets in float64, with NaN for the rows that have none."""
    given, blank = as_array(targets, None)
    values = np.full(given.shape, np.nan)
    try:
        values[~blank] = given[~blank]
    except (TypeError, ValueError) as error:
        raise ValueError(f"the targets must be numbers: {error}") from None
    if np.isinf(values).any():
        raise ValueError("the targets must not contain infinity; NaN marks a row without one")
    return values


def standard_scale(given: Array) -> tuple[float, float]:
    return float(given.mean()), float(given.std()) or 1.0


def regress(graph: Graph, targets: Array, method: GraphMethod, seed: int) -> Regression:
    """Fill in the NaNs of (n,) targets."""
    known = ~np.isnan(targets)
    if not known.any():
        raise ValueError(
            f"There are no targets: all {len(targets)} rows are NaN. Give at least one row a value."
        )
    mean, scale = standard_scale(targets[known])
    standard = np.where(known, (targets - mean) / scale, 0)
    column = torch.from_numpy(standard[:, None]).to(graph.device, torch.float32)
    problem = Problem(graph, method.weights, column, torch.from_numpy(known).to(graph.device))

    solves = HeldOut(problem.laplacian, problem.node_values, problem.known_nodes, seed)
    solved, report = solves.firm(method)
    values = solved.values[problem.node_of, 0].cpu().numpy()
    reached, shares = problem.reached_nodes[problem.node_of], blend.GRAPH_ALONE
    features = problem.features
    if method.name == "auto" and features is not None and known.sum() >= _LEAST_FOR_MODELS:
        models = SupervisedModels(features, np.flatnonzero(known), standard[known], None, seed)
        held_out = np.stack([problem.held_out(solved.held_out).cpu().numpy(), *models.held_out])
        shares = blend.value_shares(held_out[..., 0], standard[known], features.is_table)
        values = models.blend(shares, values[:, None], np.arange(len(targets)))[:, 0]
        reached = reached | bool(shares[0] < 1)

    warn_if_missed(report)
    warn_if_unreached(reached, "they get the mean of the known values")
    values = np.where(known, targets, mean + scale * values.astype(np.float64))
    return Regression(values, reached.cpu().numpy(), shares, report.steps)
