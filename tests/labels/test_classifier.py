import pickle

import numpy as np
import pytest
from samples import blobs
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from cure_torch import CureClassifier, CureRegressor, UnreachedWarning, Weights


@pytest.mark.slow
@parametrize_with_checks([CureClassifier(), CureRegressor()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_saved_pipeline_predicts_new_points():
    (x, truth, labels), (new, _, _) = blobs(), blobs(seed=1)
    pipeline = make_pipeline(StandardScaler(), CureClassifier(weights=Weights())).fit(x, labels)
    saved = pickle.dumps(pipeline)
    assert b"cure_torch._" not in saved
    np.testing.assert_array_equal(pipeline[-1].transduction_, truth)
    np.testing.assert_array_equal(pickle.loads(saved).predict(new), truth)


def test_unreached_rows_do_not_vote():
    x, truth, labels = blobs(gap=100)
    x[truth == 2] += x[truth == 1].mean(0)
    with pytest.warns(UnreachedWarning):
        model = CureClassifier().fit(x, np.where(truth == 2, -1, labels))
    assert (model.predict(x[truth == 2]) == 1).all()
