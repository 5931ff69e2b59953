"""The base class of the classifier and the regressor: their input, and answers for new rows."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from cure_torch._core.checks import check_choice
from cure_torch._core.device import Device, resolve_device
from cure_torch._core.tensors import on_host
from cure_torch._graph.features import METRICS, as_points, sparse_nearest
from cure_torch._graph.graph import Graph, knn_graph, wants_encoder
from cure_torch._graph.search import nearest, standardise
from cure_torch._graph.weights import Weights, gaussian
from cure_torch._points.labels.models import Array, SupervisedModels
from cure_torch._tables.columns.features import Features
from cure_torch._tables.columns.frames import is_frame


class GraphEstimator(BaseEstimator):
    """Predicts a new row from its nearest fitted rows, blended with the supervised models.

    The models are not saved, since scikit-learn's do not survive its upgrades. They are fitted
    again on loading.
    """

    method: str
    n_neighbors: int
    metric: str
    search: str
    device: Device
    random_state: int | None
    reached_: Array

    # An estimator that was saved without these has no encoder and no models.
    _encoder: Any = None
    _lessons: tuple[tuple[Array, Array, int | None, Array], ...] = ()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_models"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._teach(self._lessons)

    def _fit_graph(self, X: Any, y: Any) -> Graph:
        check_choice("metric", self.metric, METRICS)
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        self._encoder = None
        readings: list[Any] = []
        if wants_encoder(X, keep_numbers=self.method != "auto"):
            from cure_torch._tables.columns.encoder import encode_frame

            validate_data(self, X, skip_check_array=True)
            self._encoder, self.X_, readings = encode_frame(X)
        else:
            self.X_ = validate_data(self, X, accept_sparse="csr")
        graph = knn_graph(
            self.X_,
            n_neighbors=self.n_neighbors,
            metric=self.metric,
            search=self.search,
            device=self.device,
            seed=self.random_state or 0,
        )
        graph.features, graph.readings = self._features(), readings
        return graph

    def _features(self) -> Features:
        is_table = self._encoder is not None and self._encoder.is_table
        return Features(self.X_, self.metric, is_table)

    def _teach(self, lessons: tuple[tuple[Array, Array, int | None, Array], ...]) -> None:
        """Fit the supervised models again.

        Each lesson holds the labelled rows, their targets, the number of classes and the blend.
        """
        self._lessons = lessons
        self._models: list[SupervisedModels | None] = []
        seed = self.random_state or 0
        for rows, targets, classes, shares in lessons:
            if shares[0] < 1:
                self._models.append(
                    SupervisedModels(self._features(), rows, targets, classes, seed)
                )
            else:  # The graph answers alone.
                self._models.append(None)

    def _encode(self, X: Any) -> Any:
        check_is_fitted(self)
        X = on_host(X)
        if self._encoder is None:
            return validate_data(self, X, accept_sparse="csr", reset=False)
        validate_data(self, X if is_frame(X) else np.asarray(X), skip_check_array=True, reset=False)
        return self._encoder.transform(X)

    def _neighbours_mean(self, new: Any, answers: Array) -> tuple[Array, Array]:
        """Return the weighted mean of the fitted rows' (n, c) answers; and which new rows are
        fitted.
        """
        fitted = self.X_[self.reached_]
        count = fitted.shape[0]
        if scipy.sparse.issparse(new) or scipy.sparse.issparse(fitted):
            both = scipy.sparse.vstack([scipy.sparse.csr_array(x) for x in (fitted, new)])
        else:
            both = np.vstack([fitted, new])
        points = as_points(both, self.metric, resolve_device(self.device))
        if isinstance(points, torch.Tensor):
            points = standardise(points, torch.float32, first=count)
            seed = self.random_state or 0
            found = nearest(points[:count], self.n_neighbors, self.search, seed, points[count:])
        else:
            found = sparse_nearest(points[:count], self.n_neighbors, points[count:])

        indices, distances = found.indices.cpu(), found.distances.cpu().double()
        # Measuring from the nearest row keeps the weights selective far from the data too.
        weights = gaussian(indices, distances - distances[:, :1], Weights(shared_bandwidth=False))
        # A fitted row gets its own answer back.
        is_fitted = distances[:, :1] == 0
        weights = torch.where(is_fitted, distances == 0, weights)
        weights /= weights.sum(1, keepdim=True)
        answers = answers[self.reached_]
        mean = np.zeros((len(indices), answers.shape[1]))
        for weight, neighbor in zip(weights.numpy().T, indices.numpy().T, strict=True):
            mean += weight[:, None] * answers[neighbor]
        return mean, is_fitted.numpy()

    def _with_models(self, lesson: int, nearby: Array, new: Any) -> Array:
        """Blend the neighbours' (n, c) answers for new rows with the models' own."""
        models = self._models[lesson] if self._lessons else None
        if models is None:
            return nearby
        shares = self._lessons[lesson][3]
        return models.blend(shares, nearby, np.arange(new.shape[0]), new)
