"""Semi-supervised regression as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_consistent_length, column_or_1d

from cure_torch._core.device import Device
from cure_torch._core.tensors import on_host
from cure_torch._graph.graph import N_NEIGHBORS
from cure_torch._graph.weights import Weights
from cure_torch._points.labels import regress
from cure_torch._points.labels.estimator import GraphEstimator
from cure_torch._points.labels.solve import GraphMethod


class CureRegressor(RegressorMixin, GraphEstimator):
    """Regression from a few known values. NaN marks a row without one.

    `X` may be an array, a sparse matrix or a data frame.

    Args:
        method: As in `interpolate`. Here "auto" blends WeCURE with a ridge regression and a
            random forest, weighted by cross-validation on the given values.
        n_neighbors: The number of neighbours of each row.
        metric: The distance between rows: "euclidean" or "cosine".
        search: The neighbour search: "auto", "exact" or "faiss", as in `knn_graph`.
        weights: How distances become weights.
        curvature: The weight of the curvature term, which is the paper's lambda.
        tol: The relative residual that each solve must reach.
        max_iter: The largest number of steps in each solve.
        device: The device to compute on. By default, a GPU if one works.
        random_state: The seed for all random choices. None means 0.

    Attributes:
        transduction_: The value of each fitted row.
        reached_: False for fitted rows that got only the mean. They take no part in predictions.
        n_iter_: The number of solver steps.

    Examples:
        >>> from cure_torch import CureRegressor
        >>> model = CureRegressor().fit([[0.0], [1.0], [2.0]], [10.0, float("nan"), 30.0])
        >>> model.transduction_.round().tolist()
        [10.0, 20.0, 30.0]
    """

    def __init__(
        self,
        method: str = "auto",
        *,
        n_neighbors: int = N_NEIGHBORS,
        metric: str = "euclidean",
        search: str = "auto",
        weights: Weights | None = None,
        curvature: float = regress.CURVATURE,
        tol: float = regress.TOL,
        max_iter: int = regress.MAX_ITER,
        device: Device = None,
        random_state: int | None = 0,
    ) -> None:
        self.method = method
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.search = search
        self.weights = weights
        self.curvature = curvature
        self.tol = tol
        self.max_iter = max_iter
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Spread the values in `y` over the rows of `X`."""
        weights = self.weights or regress.WEIGHTS
        method = GraphMethod(self.method, weights, self.curvature, self.tol, self.max_iter)
        y = on_host(y)
        graph = self._fit_graph(on_host(X), y)
        targets = column_or_1d(regress.as_targets(y), warn=True)
        check_consistent_length(self.X_, targets)
        found = regress.regress(graph, targets, method, self.random_state or 0)
        self.transduction_, self.reached_ = found.values, found.reached
        self.n_iter_ = max(1, found.steps)

        rows = np.flatnonzero(~np.isnan(targets))
        self._mean, self._scale = regress.standard_scale(targets[rows])
        self._teach(((rows, (targets[rows] - self._mean) / self._scale, None, found.shares),))
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """Return the values of new rows."""
        new = self._encode(X)
        nearby, is_fitted = self._neighbours_mean(new, self.transduction_[:, None])
        standard = (nearby - self._mean) / self._scale
        blended = self._mean + self._scale * self._with_models(0, standard, new)
        return np.where(is_fitted, nearby, blended)[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination R^2 over the rows that have a value."""
        targets = column_or_1d(regress.as_targets(on_host(y)))
        known = ~np.isnan(targets)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(r2_score(targets[known], self.predict(X)[known], sample_weight=weights))


CureRegressor.__module__ = "cure_torch"  # What users save must not name a private module.
