"""Label propagation as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from cure_torch._checks import check_choice
from cure_torch._device import Device, resolve_device
from cure_torch._graph.features import METRICS, as_points, sparse_nearest
from cure_torch._graph.graph import N_NEIGHBORS
from cure_torch._graph.search import nearest, standardise
from cure_torch._graph.weights import Weights, gaussian
from cure_torch._labels.propagate import CURVATURE, MAX_ITER, TOL, propagate_labels


class CureClassifier(ClassifierMixin, BaseEstimator):
    """Semi-supervised classification, in place of scikit-learn's `LabelSpreading`.

    `fit` spreads the labels over all its rows; -1 marks a row without one. A new point gets the
    weighted mean of its nearest fitted rows' scores. The parameters are those of
    `propagate_labels`, with `random_state` for its `seed`.

    Attributes:
        classes_: The sorted classes.
        transduction_: The label of each fitted row.
        label_distributions_: Each fitted row's scores.
        reached_: False for fitted rows that no label can reach. They take no part in predictions.
        n_iter_: The solver's steps.
    """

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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Spread the labels in `y` over the rows of `X`."""
        check_choice("metric", self.metric, METRICS)
        if y is None:
            raise ValueError("CureClassifier requires y to be passed, but the target y is None")
        X, y = self._validate(X, reset=True), column_or_1d(y, warn=True)
        check_consistent_length(X, y)
        if y.dtype.kind == "f":
            check_classification_targets(y)
        options = self.get_params()
        seed = options.pop("random_state") or 0
        # Labels of just -1 and 1 are two classes: with a single class there is nothing to learn.
        if self.unlabelled == -1 and y.dtype.kind in "if" and np.unique(y).tolist() == [-1, 1]:
            options["unlabelled"] = None
        result = propagate_labels(X, y, seed=seed, **options)
        check_classification_targets(result.classes)
        self.X_, self.classes_, self.transduction_ = X, result.classes, result.labels
        self.label_distributions_ = _rows_to_one(result.scores)
        self.reached_, self.n_iter_ = result.reached, max(1, result.report.steps)
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """The scores of new points, (n, l)."""
        check_is_fitted(self)
        new, fitted = self._validate(X, reset=False), self.X_[self.reached_]
        either_sparse = scipy.sparse.issparse(new) or scipy.sparse.issparse(fitted)
        stack = scipy.sparse.vstack if either_sparse else np.vstack
        both = [scipy.sparse.csr_array(x) if either_sparse else x for x in (fitted, new)]
        points, count = (
            as_points(stack(both), self.metric, resolve_device(self.device)),
            fitted.shape[0],
        )
        if isinstance(points, torch.Tensor):
            points = standardise(points, torch.float32, first=count)
            seed = self.random_state or 0
            found = nearest(points[:count], self.n_neighbors, self.search, seed, points[count:])
        else:
            found = sparse_nearest(points[:count], self.n_neighbors, points[count:])

        indices, distances = found.indices.cpu(), found.distances.cpu().double()
        # Measuring from the nearest row keeps the weights selective far from the data too.
        shares = gaussian(indices, distances - distances[:, :1], Weights(shared_bandwidth=False))
        # A fitted row gets its own scores back.
        shares = torch.where(distances[:, :1] == 0, distances == 0, shares)
        scores = self.label_distributions_[self.reached_]
        ranks = zip(shares.numpy().T, indices.numpy().T, strict=True)
        return _rows_to_one(sum(w[:, None] * scores[i] for w, i in ranks))

    def predict(self, X: Any) -> NDArray[Any]:
        """The class of new points."""
        winners = self.predict_proba(X).argmax(1)
        return self.classes_[winners]

    def _validate(self, X: Any, reset: bool) -> Any:
        return validate_data(self, X, accept_sparse="csr", reset=reset)


CureClassifier.__module__ = "cure_torch"  # What users save must not name a private module.


def _rows_to_one(scores: Any) -> NDArray[np.float64]:
    scores = scores.astype(np.float64)
    return scores / scores.sum(1, keepdims=True)
