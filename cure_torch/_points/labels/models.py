"""Supervised models, which learn from the given labels which columns matter.

They run in scikit-learn, on the CPU. One is linear and one is a forest, since their errors differ.
"""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from cure_torch._tables.columns.features import Features

Array = NDArray[Any]

_MOST_ROWS = 10_000  # The models learn from at most this many labelled rows.
_ROWS_PER_TREE = 2000  # Each tree learns from at most this many.
_TREES = 200
_FEWEST_TREES, _LEAF_VALUES = 8, 10_000_000  # Each leaf holds a value for every class.
_FOLDS = 5
# This share of each row's probability is spread evenly over the classes.
_FLOOR = 0.02
_PENALTIES = np.logspace(-2, 3, 11)
_VALUES_AT_ONCE = 1 << 22


class SupervisedModels:
    """A linear model and a forest, fitted to the labelled `rows`.

    targets: For each of those rows, its class number or its real value.
    classes: How many classes there are, or None for real values.

    Attributes:
        held_out: For each model, (m, c): its answer at each labelled row, learnt without that row.
    """

    def __init__(
        self, features: Features, rows: Array, targets: Array, classes: int | None, seed: int
    ) -> None:
        self._features, self._classes = features, classes
        seed %= 2**32
        used = np.sort(np.random.default_rng(seed).permutation(len(rows))[:_MOST_ROWS])
        x, y = features.scaled(rows[used]), targets[used]
        # Few labels draw warnings about rare classes and convergence, which users cannot act on.
        # On such small matrices, threads only wait for each other.
        with warnings.catch_warnings(), threadpool_limits(1, "blas"):
            warnings.simplefilter("ignore")
            linear, linear_answers = _logistic(x, y, classes) if classes else _ridge(x, y)
            forest, forest_answers = _forest(x, y, classes, seed)
        self._models = linear, forest
        self.held_out = [linear_answers, forest_answers]
        if len(used) < len(rows):
            self.held_out = [self.answers(model, rows) for model in range(2)]
            self.held_out[0][used], self.held_out[1][used] = linear_answers, forest_answers

    def blend(self, shares: Array, graph: Array, rows: Array, new: Any = None) -> Array:
        """Blend the graph's (n, c) answers for some rows with those of the two models.

        shares: Those of the graph, the linear model and the forest.
        new: The features that `rows` number, if not the models' own.
        """
        total = shares[0] * graph
        for model in np.flatnonzero(shares[1:]).tolist():
            total += shares[1 + model] * self.answers(model, rows, new)
        return total

    def answers(self, model: int, rows: Array, new: Any = None) -> Array:
        """One model's class probabilities or values for some rows: its own, or those of `new`."""
        features = self._features if new is None else self._features.for_new(new)
        pieces = math.ceil(len(rows) * min(features.width, 4096) / _VALUES_AT_ONCE)
        chunks = (features.scaled(chunk) for chunk in np.array_split(rows, pieces))
        return np.vstack([_answers(self._models[model], x, self._classes) for x in chunks])


def _answers(model: Any, x: Any, classes: int | None) -> Array:
    if classes is None:
        return np.asarray(model.predict(x), np.float32).reshape(-1, 1)
    return _for_all_classes(model, model.predict_proba(x), classes)


def _for_all_classes(model: Any, probabilities: Array, classes: int) -> Array:
    """Add a column for each class that the model never saw."""
    full = np.zeros((len(probabilities), classes), np.float32)
    full[:, model.classes_] = probabilities
    return floored(full)


def floored(probabilities: Any) -> Any:
    """Spread a little of each row evenly, so that one confident miss cannot dominate a score."""
    return (1 - _FLOOR) * probabilities + _FLOOR / probabilities.shape[1]


def _logistic(x: Any, y: Array, classes: int) -> tuple[Any, Array]:
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import LogisticRegression

    def fit(rows: Array) -> Any:
        is_mixed = len(np.unique(y[rows])) > 1
        model = LogisticRegression(max_iter=300) if is_mixed else DummyClassifier()
        return model.fit(x[rows], y[rows])

    folds = y.argsort(kind="stable").argsort() % _FOLDS  # Each class is dealt out evenly.
    held_out = np.empty((len(y), classes), np.float32)
    for fold in np.unique(folds):
        inside, outside = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
        held_out[inside] = _answers(fit(outside), x[inside], classes)
    return fit(np.arange(len(y))), held_out


def _ridge(x: Any, y: Array) -> tuple[Any, Array]:
    from sklearn.linear_model import RidgeCV

    # With a named score, it stores the leave-one-out predictions instead of their errors.
    model = RidgeCV(_PENALTIES, scoring="neg_mean_squared_error", store_cv_results=True).fit(x, y)
    best = np.abs(_PENALTIES - model.alpha_).argmin()
    return model, model.cv_results_[:, best, None].astype(np.float32)


def _tree_count(rows: int, classes: int) -> int:
    """Return the number of trees. With hundreds of classes, a full forest would take gigabytes."""
    return min(_TREES, max(_FEWEST_TREES, _LEAF_VALUES // (rows * classes)))


def _forest(x: Any, y: Array, classes: int | None, seed: int) -> tuple[Any, Array]:
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    width = x.shape[1]
    options = {
        "n_estimators": _tree_count(min(len(y), _ROWS_PER_TREE), classes or 1),
        "max_features": int(max(math.sqrt(width), min(0.3 * width, 20))),
        "max_samples": min(len(y), _ROWS_PER_TREE),
        "oob_score": True,
        "random_state": seed,
    }
    if classes is None:
        model = RandomForestRegressor(**options).fit(x, y)
        return model, model.oob_prediction_[:, None].astype(np.float32)
    model = RandomForestClassifier(**options).fit(x, y)
    return model, _for_all_classes(model, model.oob_decision_function_, classes)
