"""`auto`: the blend, the confidence, wrong labels, tags and real values."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
from samples import blobs
from sklearn.datasets import load_digits, make_moons

from cure_torch import CureClassifier, CureRegressor, Weights, knn_graph, propagate_labels
from cure_torch._app.reproduce.protocol import accuracy, draw_labels, miscalibration, spoil_labels
from cure_torch._points.labels import models
from cure_torch._points.labels.held_out import HeldOut
from cure_torch._points.labels.solve import GraphMethod


def shop(count=400, seed=0):
    """Only the branch and the price tell the class. Twelve other columns are noise."""
    generator = np.random.default_rng(seed)
    truth = generator.integers(3, size=count)
    frame = pd.DataFrame(generator.normal(size=(count, 12))).add_prefix("noise ")
    frame["branch"] = np.where(truth == 0, "north", generator.choice(["east", "west"], count))
    prices = generator.normal(3000, 200, count) + 1200 * (truth == 1)
    frame["price"] = [f"${price:,.0f}" for price in prices]
    return frame, truth


def test_held_out_values_are_those_of_solving_without_each_label():
    x, _, labels = blobs(gap=2, labelled=3)
    laplacian = knn_graph(x).laplacian(Weights(), torch.device("cpu"), torch.float64)
    known, values = torch.tensor(labels >= 0), torch.eye(3).double()[labels]
    method = GraphMethod("cure", Weights(), 1.0, 1e-10, 5000)
    found = HeldOut(laplacian, values, known, 0).firm(method)[0].held_out
    for slot, row in enumerate(known.nonzero()[:, 0]):
        expected = method.solve(laplacian, values, known.index_fill(0, row, False))[0][row]
        torch.testing.assert_close(found[slot], expected, atol=1e-6, rtol=0)


def test_the_labels_decide_which_columns_matter():
    frame, truth = shop()
    labels = draw_labels(truth, 45, 0)
    assert accuracy(propagate_labels(frame, labels).labels, labels, truth) > 93
    assert accuracy(propagate_labels(frame, labels, method="wecure").labels, labels, truth) < 85


def test_the_graph_keeps_the_lead_on_a_manifold():
    x, truth = make_moons(800, noise=0.07, random_state=0)
    labels = draw_labels(truth, 16, 0)
    assert accuracy(propagate_labels(pd.DataFrame(x), labels).labels, labels, truth) > 99


def test_an_array_of_wild_scales_is_labelled_well_and_warned_of():
    x, truth, labels = blobs(labelled=10)
    with pytest.warns(UserWarning, match="column 3 spans"):
        result = propagate_labels(x * [1, 1, 1, 1e4], labels)
    assert accuracy(result.labels, labels, truth) > 97


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1.2, 2.5])
def test_confidence_is_a_probability(gap):
    x, truth, _ = blobs((700, 500, 300), width=6, gap=gap)
    labels = draw_labels(truth, 200, 0)
    result, rest = propagate_labels(x, labels), labels < 0
    assert miscalibration(result.confidence[rest], (result.labels == truth)[rest]) < 6


def test_a_digit_that_nobody_labelled_gets_low_confidence():
    x, truth = load_digits(return_X_y=True)
    labels = np.where(truth == 6, -1, draw_labels(truth, 100, 0))
    confidence = propagate_labels(x, labels).confidence
    assert confidence[truth == 6].mean() < 0.5
    assert confidence[truth != 6].mean() > 0.85


def test_many_wrong_labels_are_outvoted_and_listed():
    x, truth = load_digits(return_X_y=True)
    labels = spoil_labels(draw_labels(truth, 120, 1), 0.3, 10, 1)
    result = propagate_labels(x, labels)
    assert accuracy(result.labels, labels, truth) > 90
    np.testing.assert_array_equal(result.labels[labels >= 0], labels[labels >= 0])
    wrong = labels[result.suspect] != truth[result.suspect]
    assert wrong[:20].sum() >= 18
    assert wrong.sum() >= 33
    assert (result.confidence[result.suspect] < 0.5).all()


@pytest.mark.slow
def test_one_wrong_label_is_found_and_hardly_spreads():
    misled = {"auto": 0, "wecure": 0}
    for seed in range(4):
        x, truth, labels = blobs((150, 150, 150), gap=6, labelled=10, seed=seed)
        labels[3] = 2
        assert propagate_labels(x, labels).suspect.tolist() == [3]
        for method in misled:
            misled[method] += (propagate_labels(x, labels, method=method).labels != truth).sum() - 1
    assert misled["auto"] < misled["wecure"] / 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "blanked",
    [
        lambda y, gap: np.ma.masked_array(y, gap),
        lambda y, gap: pd.Series(y, dtype="Int64").mask(gap),
        lambda y, gap: pd.Series(y > 0, dtype="boolean").mask(gap),
        lambda y, gap: pl.Series(y).set(pl.Series(gap), None),
        lambda y, gap: pl.Series(y.astype(str)).set(pl.Series(gap), None),
        lambda y, gap: np.where(gap, "nan", y.astype(str)),
        lambda y, gap: np.where(gap, "", y.astype(str)),
    ],
)
def test_ways_to_say_no_label(blanked):
    x, truth, labels = blobs((40, 40), gap=5)
    result = propagate_labels(x, blanked(truth, labels < 0))
    assert [int(label) for label in result.classes] == [0, 1]
    assert [int(label) for label in result.labels] == truth.tolist()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (np.linspace(0, 1, 30), "CureRegressor"),
        (1000 + 37 * np.arange(30), "CureRegressor"),
        (["Cat", "cat ", "dog"] * 10, "different classes"),
    ],
)
def test_doubtful_classes_are_pointed_out(labels, message):
    with pytest.warns(UserWarning, match=message):
        propagate_labels(blobs((15, 15), gap=1)[0], labels)


def test_a_column_that_gives_the_label_away_is_named():
    frame, truth = shop(100)
    with pytest.warns(UserWarning, match="'copy' gives the label away"):
        propagate_labels(frame.assign(copy=truth * 7), draw_labels(truth, 30, 0), method="wnll")


def test_tags_some_of_which_are_unknown():
    generator = np.random.default_rng(0)
    tags = generator.integers(2, size=(300, 2))
    x = 6 * tags + generator.normal(size=tags.shape)
    given = np.where(generator.random(tags.shape) < 0.2, tags, -1)
    model = CureClassifier().fit(x[:250], given[:250])
    assert (model.transduction_ == tags[:250]).mean() > 0.98
    assert model.score(x[250:], tags[250:]) > 0.95
    with pytest.raises(ValueError, match="must be 0, 1 or unlabelled"):
        propagate_labels(x, 2 * tags)


@pytest.mark.slow
def test_a_saved_classifier_takes_frames_and_scores_only_labelled_rows():
    (frame, truth), (new, new_truth) = shop(), shop(150, seed=1)
    model = CureClassifier().fit(frame, draw_labels(truth, 60, 0))
    saved = pickle.dumps(model)
    assert b"sklearn.ensemble" not in saved
    np.testing.assert_array_equal(pickle.loads(saved).predict_proba(new), model.predict_proba(new))
    assert model.score(new, draw_labels(new_truth, 100, 0)) > 0.92
    assert model.predict(new.assign(branch="south")).shape == (150,)


def test_regression_of_a_frame():
    def cost(frame):
        return 1e6 + 3 * frame["noise 0"] + 5 * (frame["branch"] == "north")

    frame, new = shop()[0], shop(100, seed=1)[0]
    given = cost(frame).where(frame.index < 60)
    model = pickle.loads(pickle.dumps(CureRegressor().fit(frame, given)))
    np.testing.assert_array_equal(model.transduction_[:60], given[:60])
    assert np.std(model.transduction_ - cost(frame)) < 0.4
    assert model.score(new, cost(new).where(new.index % 2 == 0)) > 0.98


def test_regression_along_a_spiral_follows_the_graph():
    turn = np.linspace(3, 18, 600)
    x = np.stack([turn * np.cos(turn), turn * np.sin(turn)], 1)
    model = CureRegressor(n_neighbors=8).fit(x, np.where(np.arange(600) % 40 == 19, turn, np.nan))
    assert np.std(model.transduction_ - turn) < 0.3


def test_the_models_learn_from_a_sample_of_very_many_labels(monkeypatch):
    monkeypatch.setattr(models, "_MOST_ROWS", 60)
    frame, truth = shop()
    labels = draw_labels(truth, 250, 0)
    assert accuracy(propagate_labels(frame, labels).labels, labels, truth) > 93
