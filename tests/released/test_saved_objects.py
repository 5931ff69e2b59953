"""Objects that a release pickled, beside the results that they gave there.

dbafdf7 wrote objects-1, ca7cf10 objects-2, and f0923b4 objects-3.
"""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from samples import blobs, picture, scatter

from cure_torch import (
    ConvergenceWarning,
    PatchSettings,
    SolveReport,
    UnreachedWarning,
    Weights,
    propagate_labels,
)

X, _, LABELS = blobs((20, 20, 20), gap=3)
NEW = blobs((4, 4, 4), gap=3, seed=1)[0]


@pytest.fixture(scope="module")
def saved():
    return pickle.loads(Path(__file__).with_name("objects-1.pickle").read_bytes())


def test_classifiers_predict_as_before(saved):
    frame = pd.DataFrame(NEW * [1, 100, 1, 1], columns=list("abcd"))
    for prefix, new in (("", NEW), ("frame ", frame)):
        model = pickle.loads(pickle.dumps(saved[prefix + "classifier"]))
        np.testing.assert_allclose(model.predict_proba(new), saved[prefix + "scores"], atol=1e-5)


def test_layers_and_settings_work_as_before(saved):
    x, targets = torch.tensor(X).float(), torch.eye(3)[LABELS]
    found = saved["layer"](x, targets, torch.tensor(LABELS >= 0))
    np.testing.assert_allclose(found, saved["layer output"], atol=2e-3)
    assert float(saved["loss"](x, targets)) == pytest.approx(saved["loss output"], rel=1e-4)
    assert saved["settings"] == PatchSettings(patch_size=5, curvature=0.3, rounds=4)


def test_a_named_method_scores_as_before(saved):
    for features in (X, pd.DataFrame(X)):
        scores = propagate_labels(features, LABELS, method="wecure").scores
        np.testing.assert_allclose(scores, saved["wecure scores"], atol=2e-3)


@pytest.fixture(scope="module")
def saved_2():
    content = gzip.decompress(Path(__file__).with_name("objects-2.pickle.gz").read_bytes())
    return pickle.loads(pickle.dumps(pickle.loads(content)))


def mixed_frame():
    return pd.DataFrame(NEW * [1, 100, 1, 1], columns=list("abcd")).assign(
        kind=np.array(["red", "green", "blue"])[NEW.argmax(1) % 3],
        day=pd.date_range("2024-01-01", periods=len(NEW)),
    )


def frame_with_text():
    notes = [f"seen near pond {row % 7} at dawn {row}" for row in range(len(NEW))]
    return mixed_frame().assign(note=notes)


def test_a_classifier_with_a_column_encoder_predicts_as_before(saved_2):
    scores = saved_2["classifier"].predict_proba(frame_with_text())
    np.testing.assert_allclose(scores, saved_2["scores"], atol=1e-4)


def test_a_regressor_with_a_column_encoder_predicts_as_before(saved_2):
    reason = "The forest is fitted again on loading, and scikit-learn before 1.9 grows other trees."
    pytest.importorskip("sklearn", minversion="1.9", reason=reason)
    values = saved_2["regressor"].predict(frame_with_text())
    np.testing.assert_allclose(values, saved_2["values"], atol=1e-4)


def test_the_denoiser_and_the_transform_work_as_before(saved_2):
    image = torch.tensor(picture(24, 24) + 0.05 * scatter((24, 24))).float()
    denoised = saved_2["denoiser"](image, 0.03)
    assert abs(denoised.numpy() - saved_2["denoised"]).mean() < 0.003
    gaps = image.masked_fill(torch.tensor(scatter((24, 24), seed=1)), torch.nan)
    np.testing.assert_allclose(saved_2["transform"](gaps), saved_2["transformed"], atol=5e-3)


def test_results_and_warnings_open_whole(saved_2):
    for result in (saved_2["result"], saved_2["frame result"]):
        assert type(result.report) is SolveReport
        assert (result.report.converged, result.scores.shape) == (True, (60, 3))
    assert [type(each) for each in saved_2["warnings"]] == [ConvergenceWarning, UnreachedWarning]


OBJECTS_3 = Path(__file__).with_name("objects-3.pickle.gz")


@pytest.fixture(scope="module")
def saved_3():
    return pickle.loads(pickle.dumps(pickle.loads(gzip.decompress(OBJECTS_3.read_bytes()))))


def test_estimators_with_vector_columns_and_a_layer_predict_as_before(saved_3):
    frame = mixed_frame().assign(vector=list(NEW[:, :3]))
    scores = saved_3["classifier"].predict_proba(frame)
    np.testing.assert_allclose(scores, saved_3["scores"], atol=1e-4)
    np.testing.assert_allclose(saved_3["regressor"].predict(frame), saved_3["values"], atol=1e-4)
    arguments = torch.tensor(X).float(), torch.eye(3)[LABELS], torch.tensor(LABELS >= 0)
    np.testing.assert_allclose(saved_3["layer"](*arguments), saved_3["layer output"], atol=2e-3)
    assert type(saved_3["warning"]) is UnreachedWarning
    assert saved_3["settings"] == PatchSettings(rounds=3, weights=Weights(sharpness=2.0))


def test_imputers_fill_as_before(saved_3):
    array = np.where(scatter(NEW.shape, 0.2), np.nan, NEW)
    np.testing.assert_allclose(
        saved_3["array imputer"].transform(array), saved_3["array"], atol=1e-4
    )
    frame = mixed_frame()
    filled = saved_3["frame imputer"].transform(frame.mask(scatter(frame.shape, 0.2)))
    np.testing.assert_allclose(filled[list("abcd")], saved_3["numbers"], rtol=1e-4, atol=1e-4)
    assert filled["kind"].tolist() == saved_3["kinds"]
    assert filled["day"].astype(str).tolist() == saved_3["days"]


@pytest.mark.slow
def test_a_program_that_imports_nothing_of_ours_can_load_them():
    load = "import gzip, pickle, sys; print(len(pickle.load(gzip.open(sys.argv[1]))))"
    assert subprocess.check_output([sys.executable, "-c", load, OBJECTS_3], text=True) == "14\n"
