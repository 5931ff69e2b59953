"""Label propagation as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from cure_torch._core.device import Device
from cure_torch._core.tensors import on_host
from cure_torch._graph.graph import N_NEIGHBORS
from cure_torch._graph.weights import Weights
from cure_torch._points.labels.classes import as_array, encode
from cure_torch._points.labels.estimator import GraphEstimator
from cure_torch._points.labels.propagate import CURVATURE, MAX_ITER, TOL, method_for_classes, spread


class CureClassifier(ClassifierMixin, GraphEstimator):
    """Semi-supervised classification, in place of scikit-learn's `LabelSpreading`.

    `fit` spreads the labels over all its rows; -1 marks a row without one. `X` may be an array, a
    sparse matrix or a data frame.

    Args:
        method: "auto", or one of the paper's methods, as in `propagate_labels`.
        n_neighbors: The number of neighbours of each row.
        metric: The distance between rows: "euclidean" or "cosine".
        unlabelled: The label that marks a row without one.
        class_proportions: Each class's share of all rows, if that is known.
        search: The neighbour search: "auto", "exact" or "faiss", as in `knn_graph`.
        weights: How distances become weights.
        curvature: The weight of the curvature term, which is the paper's lambda.
        tol: The relative residual that each solve must reach.
        max_iter: The largest number of steps in each solve.
        device: The device to compute on. By default, a GPU if one works.
        random_state: The seed for all random choices. None means 0.

    Attributes:
        classes_: The sorted classes.
        transduction_: The label of each fitted row.
        label_distributions_: Each fitted row's scores.
        confidence_: The probability that each fitted row's label is right.
        suspect_: The rows whose given labels look wrong, most doubtful first.
        reached_: False for fitted rows that no label can reach. They take no part in predictions.
        n_iter_: The number of solver steps.

    Examples:
        >>> from cure_torch import CureClassifier
        >>> model = CureClassifier().fit([[0.0], [0.1], [5.0], [5.1]], [0, -1, 7, -1])
        >>> model.predict([[4.0]]).tolist()
        [7]
    """

    _powers: tuple[float, ...] = ()

    def __init__(
        self,
        method: str = "auto",
        *,
        n_neighbors: int = N_NEIGHBORS,
        metric: str = "euclidean",
        unlabelled: Any = -1,
        class_proportions: Any = None,
        search: str = "auto",
        weights: Weights | None = None,
        curvature: float = CURVATURE,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        device: Device = None,
        random_state: int | None = 0,
    ) -> None:
        self.method = method
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.unlabelled = unlabelled
        self.class_proportions = class_proportions
        self.search = search
        self.weights = weights
        self.curvature = curvature
        self.tol = tol
        self.max_iter = max_iter
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Spread the labels in `y` over the rows of `X`."""
        method = method_for_classes(
            self.method, self.weights, self.curvature, self.tol, self.max_iter
        )
        y = on_host(y)
        graph = self._fit_graph(on_host(X), y)
        given = np.asarray(y)
        if given.shape[1:] == (1,):
            column_or_1d(given, warn=True)
        # Labels of just -1 and 1 are two classes: with a single class there is nothing to learn.
        are_numbers = given.dtype.kind in "if" and given.ndim == 1
        are_signs = are_numbers and np.unique(given).tolist() == [-1, 1]
        encoded = encode(y, None if are_signs and self.unlabelled == -1 else self.unlabelled)
        check_consistent_length(self.X_, encoded.codes)
        check_classification_targets(np.array(encoded.classes.tolist()))

        seed, shares = self.random_state or 0, self.class_proportions
        result, verdicts = spread(graph, encoded, method, shares, graph.device, torch.float32, seed)
        self.classes_, self.transduction_ = np.asarray(result.classes), np.asarray(result.labels)
        self.confidence_, self.suspect_ = result.confidence, result.suspect
        self.reached_, self.n_iter_ = np.asarray(result.reached), max(1, result.report.steps)
        scores = np.asarray(result.scores, np.float64)
        self.label_distributions_ = scores if self._has_tags() else _rows_to_one(scores)

        lessons = []
        classes = 2 if self._has_tags() else len(self.classes_)
        # The models know nothing of `class_proportions`, so then the fitted rows answer alone.
        for codes, verdict in zip(np.atleast_2d(encoded.codes.T), verdicts, strict=False):
            rows = np.flatnonzero(codes >= 0)
            lessons.append((rows, codes[rows], classes, verdict.shares))
        self._teach(tuple(lessons) if shares is None else ())
        self._powers = tuple(verdict.power for verdict in verdicts)
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Return the (n, classes) probabilities of new rows.

        For multi-label data, each tag's own.
        """
        new = self._encode(X)
        nearby, is_fitted = self._neighbours_mean(new, self.label_distributions_)
        if not self._lessons:
            return nearby
        if self._has_tags():
            pairs = (np.stack([1 - tag, tag], 1) for tag in nearby.T)
            blends = [self._blend(tag, pair, new)[:, 1] for tag, pair in enumerate(pairs)]
            return np.where(is_fitted, nearby, np.stack(blends, 1))
        return np.where(is_fitted, nearby, self._blend(0, nearby, new))

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the class of new rows, or their (n, l) tags."""
        scores = self.predict_proba(X)
        return (scores > 0.5).astype(int) if self._has_tags() else self.classes_[scores.argmax(1)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy over the rows that have a label.

        A row of tags must have all right.
        """
        found = self.predict(X)
        is_a_class = not self._has_tags() and self.unlabelled in self.classes_.tolist()
        given, blank = as_array(on_host(y), None if is_a_class else self.unlabelled)
        check_consistent_length(found, given)
        found, given, blank = (array.reshape(len(found), -1) for array in (found, given, blank))
        wrong = np.zeros_like(blank)
        wrong[~blank] = found[~blank] != given[~blank]
        counted = ~blank.all(1)
        if not counted.any():
            raise ValueError("There is nothing to score, because no row has a label.")
        weights = None if sample_weight is None else np.asarray(sample_weight)[counted]
        return float(np.average(~np.any(wrong[counted], axis=1), weights=weights))

    def _has_tags(self) -> bool:
        return self.transduction_.ndim == 2

    def _blend(self, lesson: int, nearby: NDArray[Any], new: Any) -> NDArray[np.float64]:
        power = self._powers[lesson]
        # The fitted rows' scores have been raised to the power already.
        uncalibrated = _rows_to_one(nearby ** (1 / power))
        return _rows_to_one(self._with_models(lesson, uncalibrated, new) ** power)


CureClassifier.__module__ = "cure_torch"  # What users save must not name a private module.


def _rows_to_one(scores: Any) -> NDArray[np.float64]:
    scores = scores.astype(np.float64)
    return scores / scores.sum(1, keepdims=True)
