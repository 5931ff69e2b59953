"""The paper's classification tables."""

import warnings
from dataclasses import replace
from functools import cache
from itertools import product
from statistics import fmean, pstdev

import torch
from matplotlib.figure import Figure

from cure_torch import Graph, UnreachedWarning, Weights, knn_graph
from cure_torch._app.reproduce.datasets import labelled_points
from cure_torch._app.reproduce.experiment import Experiment, Row
from cure_torch._app.reproduce.pictures import save_figure
from cure_torch._app.reproduce.protocol import accuracy, draw_labels
from cure_torch._points.labels.classes import encode
from cure_torch._points.labels.propagate import method_for_classes, spread


def run(experiment: Experiment) -> list[Row]:
    name, settings = experiment["dataset"], experiment["settings"]
    counts, methods = (experiment.chosen(experiment[key]) for key in ("labels", "methods"))
    draw_names = experiment.chosen(f"draw{number}" for number in range(experiment["draws"]))
    draws = [int(draw.removeprefix("draw")) for draw in draw_names]
    features, truth = labelled_points(experiment.data, name)
    search = {key: settings[key] for key in ("n_neighbors", "search")}
    published = {
        (int(row["labels"]), row["method"]): float(row["accuracy"])
        for row in experiment.published()
        if row["dataset"] == name
    }

    @cache
    def graph() -> Graph:
        return knn_graph(features, device=experiment.device, **search)

    def classify(labels: int, method: str, draw: int) -> dict[str, float]:
        given = draw_labels(truth, labels, draw)
        table, variant = experiment.settings_of(method)
        options = {key: value for key, value in table.items() if key not in search}
        weights = Weights(**options.pop("weights"))
        graph_method = replace(method_for_classes(method, weights), variant=variant, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnreachedWarning)  # They count as wrong.
            encoded = encode(given, -1)
            result, _ = spread(
                graph(), encoded, graph_method, None, graph().device, torch.float32, 0
            )
        return {"accuracy": accuracy(result.labels, given, truth), "steps": result.report.steps}

    cases = [{"labels": c, "method": m, "draw": d} for c, m, d in product(counts, methods, draws)]
    runs = experiment.measure(cases, classify)
    summary: list[Row] = []
    for count, method in product(counts, methods):
        accuracies = [
            row["accuracy"] for row in runs if (row["labels"], row["method"]) == (count, method)
        ]
        summary.append(
            {
                "labels": count,
                "method": method,
                "draws": len(accuracies),
                "accuracy": fmean(accuracies),
                "deviation": pstdev(accuracies),
                "worst draw": min(accuracies),
                "best draw": max(accuracies),
                "published": published.get((count, method)),
            }
        )

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for method in methods:
        rows = [row for row in summary if row["method"] == method]
        (line,) = axes.plot(counts, [row["accuracy"] for row in rows], "o-", label=method)
        axes.plot(counts, [row["published"] for row in rows], "x", color=line.get_color())
    axes.set(
        xscale="log", xlabel="labels", ylabel="accuracy (%)", title=f"{name}; crosses are published"
    )
    axes.legend()
    save_figure(figure, experiment.output / "accuracy.png")
    return summary
