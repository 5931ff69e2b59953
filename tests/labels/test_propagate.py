import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from samples import blobs, paper_weights
from sklearn.datasets import load_digits, make_moons

import cure_torch
from cure_torch import UnreachedWarning, interpolate, knn_graph, propagate_labels, suggest_labels
from cure_torch._app.reproduce.datasets import labelled_points
from cure_torch._app.reproduce.protocol import accuracy, draw_labels
from cure_torch._graph import features as graph_features
from cure_torch._points.labels.solve import METHODS

X, TRUTH, LABELS = blobs()
pytestmark = pytest.mark.filterwarnings("error::cure_torch.ConvergenceWarning")


@pytest.mark.parametrize("method", METHODS)
def test_every_method_labels_blobs(method, device):
    x, truth, labels = blobs(gap=4.5)
    result = propagate_labels(
        torch.tensor(x, device=device), torch.tensor(labels, device=device), method=method
    )
    assert result.scores.device.type == device.type
    assert (result.labels.cpu().numpy() == truth).mean() > 0.97
    assert result.scores.min() >= 0
    np.testing.assert_allclose(result.scores.sum(1).cpu(), 1, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "marker", "container"),
    [
        (["b", "a", "cat"], -1, list),
        (["b", "a", "cat"], -1, lambda labels: np.array(labels, object)),
        (["b", "a", "cat"], None, list),
        (["b", "a", "cat"], float("nan"), list),
        ([70, 3, -5], -1, np.array),
        ([0.5, 2.0, 9.0], float("nan"), np.array),
    ],
)
def test_labels_of_any_kind(names, marker, container):
    result = propagate_labels(X, container([names[i] if i >= 0 else marker for i in LABELS]))
    assert result.classes.tolist() == sorted(names)
    assert result.labels.tolist() == [names[i] for i in TRUTH]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "wntv"])
@pytest.mark.parametrize(
    ("points", "labels", "expected"),
    [
        (X[:60], LABELS[:60], TRUTH[:60]),
        (X, np.arange(180) % 4, np.arange(180) % 4),
        (np.array([[0.0], [0.1], [5.0], [5.1]]), [0, -1, 1, -1], [0, 0, 1, 1]),
        (np.zeros((1, 3)), [4], [4]),
        (np.zeros((5, 3)), [1, 1, 2, -1, -1], [1, 1, 2, 1, 1]),
        (X * 1e-20, LABELS, TRUTH),
        (X + 1e9, LABELS, TRUTH),
        (
            np.vstack([X, [X[70]] * 500, [X[0]] * 300]),
            [*LABELS, *[-1] * 800],
            [*TRUTH, *[1] * 500, *[0] * 300],
        ),
    ],
    ids=[
        "one class",
        "all labelled",
        "few",
        "one point",
        "one place",
        "tiny",
        "offset",
        "duplicates",
    ],
)
def test_odd_input(points, labels, expected, method):
    result = propagate_labels(points, labels, method=method)
    np.testing.assert_array_equal(result.labels, expected)
    np.testing.assert_allclose(result.scores.sum(1), 1, rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "wnll"])
def test_a_part_without_labels_is_flagged_and_stays_unlabelled(method):
    x, truth, labels = blobs(gap=100)
    with pytest.warns(UnreachedWarning, match="60 of 180"):
        result = propagate_labels(x, np.where(truth == 2, -1, labels), method=method)
    np.testing.assert_array_equal(result.reached, truth < 2)
    np.testing.assert_array_equal(result.labels, np.where(truth == 2, -1, truth))
    assert (result.scores[truth == 2] == 0.5).all()


def test_a_small_distant_cluster_takes_the_nearest_class():
    x = np.vstack([X, X[130:144] / 100 + [0, 0, 40, 0]])
    assert (propagate_labels(x, [*LABELS, *[-1] * 14]).labels[180:] == 2).all()


@pytest.mark.slow
def test_a_graph_serves_many_label_sets_and_pickles():
    graph = knn_graph(X, device="cpu")
    for labels in (LABELS, np.where(LABELS < 0, -1, 2 - LABELS)):
        np.testing.assert_array_equal(
            propagate_labels(graph, labels).scores, propagate_labels(X, labels, device="cpu").scores
        )
    np.testing.assert_array_equal(
        propagate_labels(pickle.loads(pickle.dumps(graph)), LABELS).labels, TRUTH
    )


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize(
    "form",
    [
        scipy.sparse.csr_matrix,
        lambda w: torch.tensor(w).to_sparse(),
        lambda w: torch.tensor(w).to_sparse_csr(),
    ],
)
def test_own_weights(form):
    np.testing.assert_array_equal(
        propagate_labels(form(1e-9 * paper_weights(X, 8, 5)), LABELS).labels, TRUTH
    )


@pytest.mark.slow
@pytest.mark.parametrize("dense_up_to", [0, 10**6])
def test_sparse_features_under_the_cosine(monkeypatch, dense_up_to):
    monkeypatch.setattr(graph_features, "_DENSE_UP_TO", dense_up_to)
    lengths = 10 ** np.random.default_rng(0).uniform(-3, 3, (180, 1))
    features = scipy.sparse.csr_array(np.vstack([X * lengths, X[[5] * 50]]))
    result = propagate_labels(features, [*LABELS, *[-1] * 50], metric="cosine")
    np.testing.assert_array_equal(result.labels, [*TRUTH, *[0] * 50])


@pytest.mark.parametrize("method", ["auto", "wecure"])
def test_class_proportions_are_met(method):
    x, _, labels = blobs((300, 300), gap=1)
    result = propagate_labels(x, labels, method=method, class_proportions={0: 0.8, 1: 0.2})
    assert (result.labels == 0).mean() == pytest.approx(0.8, abs=0.02)


def test_auto_does_not_force_unequal_classes_to_one_size():
    x, truth = make_moons((1000, 50), noise=0.1, random_state=1)
    labels = draw_labels(truth, 60, 0)
    assert accuracy(propagate_labels(x, labels).labels, labels, truth) > 99


@pytest.mark.slow
def test_suggestions_beat_chance():
    x, truth = load_digits(return_X_y=True)
    graph, labels = knn_graph(x), draw_labels(truth, 10, 0)
    rows = suggest_labels(graph, labels, 20)
    assert len(set(rows)) == 20
    assert (labels[rows] == -1).all()
    labels[rows] = truth[rows]
    by_chance = [draw_labels(truth, 30, seed) for seed in range(3)]
    ours, *others = (
        accuracy(propagate_labels(graph, y).labels, y, truth) for y in (labels, *by_chance)
    )
    assert ours > np.mean(others) + 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cure_torch.UnreachedWarning")
@pytest.mark.parametrize(("name", "count", "least"), [("coil20", 72, 87), ("isolet", 78, 70.5)])
def test_real_data(data, name, count, least, device):
    features, truth = labelled_points(data, name)
    graph, draws = (
        knn_graph(features, device=device),
        (draw_labels(truth, count, seed) for seed in range(10)),
    )
    assert np.mean([accuracy(propagate_labels(graph, y).labels, y, truth) for y in draws]) > least


@pytest.mark.parametrize(
    ("features", "labels", "options", "message"),
    [
        (X, np.full(180, -1), {}, "no labels"),
        (np.where(X > 9, np.nan, X), LABELS, {}, "finite, got nan at index"),
        (X, LABELS[1:], {}, "180 points but 179 labels"),
        (-scipy.sparse.eye_array(180, k=1), LABELS, {}, "negative weights"),
        (X, np.array([1, "a", -1] * 60, object), {}, "all text or all numbers"),
        (X, LABELS, {"class_proportions": [1, 1]}, "3 positive numbers"),
        (X, LABELS, {"n_neighbors": 0}, "at least 1"),
    ],
)
def test_bad_input_names_its_cause(features, labels, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        propagate_labels(features, labels, **options)


def test_a_missed_tolerance_warns():
    with pytest.warns(cure_torch.ConvergenceWarning, match="residual"):
        assert not propagate_labels(X, LABELS, max_iter=1).report.converged


def test_interpolate_recovers_a_smooth_surface_at_any_offset(device):
    points = np.random.default_rng(0).random((2000, 2))
    truth, known = np.sin(3 * points[:, 0]) * points[:, 1], np.arange(2000) < 60
    given = np.where(known, 8000 + truth, np.nan)
    found, plain = (
        interpolate(points, given, known, method=m, device=device) for m in ("auto", "ldmm")
    )
    np.testing.assert_array_equal(found[known], given[known])
    assert np.std(found - truth) < np.std(plain - truth) / 2
    with pytest.raises(TypeError, match="boolean"):
        interpolate(points, given, np.arange(60))
    with pytest.raises(ValueError, match="known values must be finite"):
        interpolate(points, given, ~known)


def test_identical_points_with_different_values_count_as_their_mean():
    points = np.array([[0.0], [0.0], [0.0], [1.0], [2.0]])
    known = np.array([True, True, True, False, True])
    filled = interpolate(points, np.array([0.0, 5.0, 10.0, 0.0, 25.0]), known)
    assert filled[3] == pytest.approx(15, abs=0.1)


def test_the_cosine_metric_ranks_by_angle_alone():
    points = np.random.default_rng(0).normal(size=(80, 6))
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    labels = np.r_[0, 1, 2, np.full(77, -1)]
    by_cosine = propagate_labels(points, labels, metric="cosine", method="wecure").scores
    by_distance = propagate_labels(directions, labels, metric="euclidean", method="wecure").scores
    np.testing.assert_allclose(by_cosine, by_distance, atol=1e-3)


def test_a_series_of_vectors_is_read_as_their_rows():
    features, truth, labels = blobs()
    assert (propagate_labels(pd.Series(list(features)), labels).labels == truth).all()
    with pytest.raises(ValueError, match="one length"):
        propagate_labels(pd.Series([*features[:-1], features[-1, :2]]), labels)
