"""Labels the input of `cure label`, and returns the result as named arrays."""

import numpy as np

from cure_torch._app.inputs.source import LabelInput, Named
from cure_torch._graph.graph import Graph, knn_graph
from cure_torch._points.labels import regress
from cure_torch._points.labels.classes import as_array
from cure_torch._points.labels.propagate import propagate_labels
from cure_torch._points.labels.solve import GraphMethod
from cure_torch._points.labels.suggest import rank_rows, suggest_labels
from cure_torch._tables.columns.features import Features


def graph_of(
    source: LabelInput, neighbours: int, metric: str, device: str | None, seed: int
) -> Graph:
    graph = knn_graph(
        source.features, n_neighbors=neighbours, metric=metric, device=device, seed=seed
    )
    if source.readings:
        graph.features = Features(source.features, metric, source.is_table)
        graph.readings = source.readings
    return graph


def classes(source: LabelInput, graph: Graph, method: str, suggest: int, seed: int) -> Named:
    labels, marker = source.labels, source.unlabelled
    result = propagate_labels(graph, labels, method=method, unlabelled=marker, seed=seed)
    names = ("labels", "confidence", "scores", "classes", "reached", "suspect")
    named = {name: np.asarray(getattr(result, name)) for name in names}
    named["confidence"] = named["confidence"].astype(float)
    if suggest and method == "auto":
        named["next"] = rank_rows(graph, source.given(), result.confidence, result.reached, suggest)
    elif suggest:
        named["next"] = suggest_labels(graph, labels, suggest, unlabelled=marker, seed=seed)
    return named


def values(source: LabelInput, graph: Graph, method: str, suggest: int, seed: int) -> Named:
    given, blank = as_array(source.labels, source.unlabelled)
    targets = regress.as_targets(np.ma.masked_array(given, blank))
    if targets.ndim != 1:
        raise ValueError(f"--regression takes one value for each row, got shape {targets.shape}")
    settings = GraphMethod(
        method, regress.WEIGHTS, regress.CURVATURE, regress.TOL, regress.MAX_ITER
    )
    found = regress.regress(graph, targets, settings, seed)
    named = {"labels": found.values, "reached": found.reached}
    if suggest:  # No value is surer than another, so the rows are spread evenly.
        named["next"] = rank_rows(graph, ~blank, np.zeros(len(blank)), found.reached, suggest)
    return named
