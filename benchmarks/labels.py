"""Labels: accuracy, time and memory beside the peers."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.harness import Bench, Rows, in_fresh_process, timed
from cure_torch import knn_graph, propagate_labels, suggest_labels
from cure_torch._app.reproduce.datasets import labelled_points
from cure_torch._app.reproduce.protocol import accuracy, draw_labels

COUNTS = {"mnist": (50, 100, 700), "coil20": (29, 72, 144), "isolet": (31, 78, 156)}

Labeller = Callable[[np.ndarray], np.ndarray]


def _mean_accuracy(label: Labeller, truth: np.ndarray, count: int) -> float:
    given = (draw_labels(truth, count, seed) for seed in range(10))
    return fmean(accuracy(label(labels), labels, truth) for labels in given)


def _ours(graph: Any, method: str, labels: np.ndarray) -> np.ndarray:
    return np.asarray(propagate_labels(graph, labels, method=method).labels)


@cache
def _graph(bench: Bench, name: str) -> tuple[Any, np.ndarray]:
    features, truth = labelled_points(bench.data, name)
    return knn_graph(features, device=bench.device), truth


def _table(bench: Bench, methods: tuple[str, ...]) -> Rows:
    for method in methods:
        row = {"method": method}
        for name, counts in COUNTS.items():
            graph, truth = _graph(bench, name)
            means = (_mean_accuracy(partial(_ours, graph, method), truth, m) for m in counts)
            row[f"{name} {' / '.join(map(str, counts))}"] = " / ".join(
                f"{mean:.2f}" for mean in means
            )
        yield row


def labels(bench: Bench) -> Rows:
    """Mean accuracy over ten draws, at the defaults."""
    return _table(bench, ("wecure", "auto"))


def labels_others(bench: Bench) -> Rows:
    """The other methods at the defaults."""
    return _table(bench, ("ldmm", "wnll", "wntv", "cure"))


def _one_of_each(truth: np.ndarray, seed: int) -> np.ndarray:
    generator, labels = np.random.default_rng(seed), np.full(len(truth), -1)
    for label in np.unique(truth):
        labels[generator.choice(np.flatnonzero(truth == label))] = label
    return labels


def one_label(bench: Bench) -> Rows:
    """MNIST with one label for each class, over ten draws."""
    features, truth = labelled_points(bench.data, "mnist")
    graph, shares = _graph(bench, "mnist")[0], np.bincount(truth) / len(truth)
    methods: dict[str, Callable[..., Any]] = {
        "auto": lambda labels: propagate_labels(graph, labels).labels,
        "auto, given the sizes": (
            lambda labels: propagate_labels(graph, labels, class_proportions=shares).labels
        ),
        "PoissonMBO, given the sizes": partial(
            peers.poisson_mbo, peers.graphlearning_graph(features), shares=shares
        ),
    }
    for name, method in methods.items():
        draws = [_one_of_each(truth, seed) for seed in range(10)]
        runs = [timed(method, labels) for labels in draws]
        scores = [accuracy(run[0], labels, truth) for run, labels in zip(runs, draws, strict=True)]
        yield {"method": name, "accuracy": fmean(scores), "seconds": fmean(run[1] for run in runs)}


def _awkward_sets(bench: Bench) -> Iterator[tuple[Any, ...]]:
    from sklearn import datasets

    pixels, digits = labelled_points(bench.data, "mnist")

    def some_digits(sizes: dict[int, int]) -> tuple[np.ndarray, np.ndarray]:
        rows = np.concatenate([np.flatnonzero(digits == d)[:size] for d, size in sizes.items()])
        return pixels[rows], digits[rows]

    yield "digits, 20 to 1", *some_digits(dict(enumerate(np.geomspace(1000, 50, 10).astype(int))))
    yield "4 against 9", *some_digits({4: 1500, 9: 1500})
    yield "7 against 1, 20 to 1", *some_digits({7: 2400, 1: 120})
    yield "moons, 2-d", *datasets.make_moons(2000, noise=0.15, random_state=7)
    yield "moons, 2-d, 20 to 1", *datasets.make_moons((2000, 100), noise=0.12, random_state=7)
    for width, spread in ((2, 1.5), (5, 3.5), (10, 6), (30, 11)):
        blobs = datasets.make_blobs([1600, 600, 200, 80], width, cluster_std=spread, random_state=7)
        yield f"blobs, {width}-d, 20 to 1", *blobs


def labels_awkward(bench: Bench) -> Rows:
    """Unequal classes, few dimensions and two classes: mean accuracy over ten draws."""
    for name, features, truth in _awkward_sets(bench):
        ours, theirs = knn_graph(features, device=bench.device), peers.graphlearning_graph(features)
        labellers: dict[str, Labeller] = {"auto": partial(_ours, ours, "auto")}
        for method in ("wnll", "poisson"):
            labellers[f"GraphLearning {method}"] = partial(
                peers.graphlearning_labels, theirs, method=method
            )
        yield {"set (20 / 60 labels)": name} | {
            title: " / ".join(f"{_mean_accuracy(label, truth, count):.1f}" for count in (20, 60))
            for title, label in labellers.items()
        }


def _end_to_end(bench: Bench, who: str, step: int) -> tuple[float, float, float | None]:
    features, truth = (array[::step] for array in labelled_points(bench.data, "mnist"))
    given, recall = draw_labels(truth, 100, 0), None
    if who == "auto":
        graph, first = timed(knn_graph, features, device=bench.device)
        (found, second), recall = timed(_ours, graph, "auto", given), graph.recall
    elif who == "LabelSpreading":
        (found, first), second = timed(peers.label_spreading, features, given), 0.0
    else:
        graph, first = timed(peers.graphlearning_graph, features)
        found, second = timed(peers.graphlearning_labels, graph, given, "poisson")
    return first + second, accuracy(found, given, truth), recall


def labels_speed(bench: Bench) -> Rows:
    """MNIST from features to labels, 100 given, one draw. Each is the first call of its process."""
    for who in ("auto", "GraphLearning Poisson", "LabelSpreading"):
        (seconds, right, recall), peak = in_fresh_process(_end_to_end, bench, who, 1)
        tenth = in_fresh_process(_end_to_end, bench, who, 10)[0][0]
        yield {
            "method": who,
            "seconds": seconds,
            "for a tenth": tenth,
            "accuracy": right,
            "peak GiB": peak,
            "recall": recall,
        }


def _million(device: str) -> tuple[float, float, float, float]:
    generator = np.random.default_rng(0)
    truth = generator.integers(10, size=1_000_000)
    latent = 1.5 * generator.standard_normal((10, 12)).astype(np.float32)[truth]
    latent += generator.standard_normal(latent.shape, np.float32)
    features = np.tanh(latent @ generator.standard_normal((12, 64), np.float32) / 6)
    graph, first = timed(knn_graph, features, device=device)
    given = draw_labels(truth, 1000, 0)
    found, second = timed(_ours, graph, "auto", given)
    return first, second, graph.recall, accuracy(found, given, truth)


def million(bench: Bench) -> Rows:
    """A million points: ten overlapping classes on a curved 12-d sheet in 64-d, 1,000 labels."""
    figures, peak = in_fresh_process(_million, bench.device)
    yield dict(zip(("graph (s)", "solve (s)", "recall", "accuracy"), figures, strict=True)) | {
        "peak GiB": peak
    }


def suggestions(bench: Bench) -> Rows:
    """MNIST: 20 random labels, then 30 more, by `suggest_labels` or at random."""
    graph, truth = _graph(bench, "mnist")
    for seed in range(5):
        start = draw_labels(truth, 20, seed)
        at_random = np.random.default_rng(seed + 100).choice(
            np.flatnonzero(start < 0), 30, replace=False
        )
        row: dict[str, Any] = {"draw": seed}
        for name, rows in (("random", at_random), ("suggested", suggest_labels(graph, start, 30))):
            given = start.copy()
            given[rows] = truth[rows]
            row[name] = accuracy(_ours(graph, "auto", given), given, truth)
        yield row


SECTIONS = (one_label, labels, labels_others, labels_awkward, labels_speed, million, suggestions)
