"""The methods at our defaults, where labels are fewest."""

import numpy as np
import pytest
from sklearn.datasets import load_digits

from cure_torch import knn_graph, propagate_labels
from cure_torch._app.reproduce.datasets import labelled_points
from cure_torch._app.reproduce.protocol import accuracy, draw_labels
from cure_torch._points.labels import thresholding


@pytest.fixture(scope="module")
def score(data):
    features, truth = (array[:15000] for array in labelled_points(data, "mnist"))
    graph = knn_graph(features)

    def mean_accuracy(method):
        draws = [draw_labels(truth, 50, seed) for seed in range(2)]
        found = [propagate_labels(graph, given, method=method).labels for given in draws]
        return sum(map(accuracy, found, draws, [truth] * 2)) / 2

    return mean_accuracy


@pytest.mark.slow
@pytest.mark.parametrize("method", ["wntv", "cure"])
def test_it_is_no_worse_than_wnll(score, method):
    assert score(method) > score("wnll") - 0.5


@pytest.mark.slow
def test_one_label_a_class_gains_from_settling_the_borders(monkeypatch):
    features, truth = load_digits(return_X_y=True)
    graph, draws = knn_graph(features), np.full((6, len(truth)), -1)
    for number, labels in enumerate(draws):
        labels[[np.flatnonzero(truth == label)[9 * number] for label in range(10)]] = range(10)

    def accuracy():
        return np.mean([propagate_labels(graph, labels).labels == truth for labels in draws])

    settled = accuracy()
    monkeypatch.setattr(thresholding, "_MOST_LABELS", 0)
    assert settled > accuracy() + 0.01
