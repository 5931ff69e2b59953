"""Predicts the standard deviation of an error from features of its place, by gamma regression.

All sums use `einsum`, whose result does not depend on the number of threads.
"""

from typing import NamedTuple, Self

import numpy as np

FLOOR = 1e-4  # Values are near 1 in size, so errors below this count as equal.

# The ridge keeps collinear features solvable. The steps are those of Fisher scoring.
_RIDGE, _STEPS = 1e-3, 25
_WILDEST = 20  # An error counts as at most this many times its prediction.


class ErrorModel(NamedTuple):
    """A log-linear model. Features are clipped to the range seen in training, and centred."""

    mean: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray, sizes: np.ndarray) -> Self:
        """Fit to (n, k) features and n absolute errors, so that 1.96 sigma covers 95% of them."""
        # A model is too confident on its own training data, so each half scores the other.
        first, second = np.array_split(np.arange(len(sizes)), 2)
        ratios = [
            sizes[scored] / cls._of_mean_size(features[learnt], sizes[learnt])(features[scored])
            for learnt, scored in ((first, second), (second, first))
        ]
        scale = np.quantile(np.concatenate(ratios), 0.95) / 1.96
        model = cls._of_mean_size(features, sizes)
        model.weights[0] += np.log(max(scale, FLOOR))
        return model

    @classmethod
    def _of_mean_size(cls, features: np.ndarray, sizes: np.ndarray) -> Self:
        model = cls(features.mean(0), features.min(0), features.max(0), np.zeros(0))
        rows, sizes = model._design(features), sizes + FLOOR
        products = np.einsum("ni,nj->ij", rows, rows) / len(rows)
        inverse = np.linalg.inv(products + _RIDGE * np.eye(rows.shape[1]))
        weights = inverse @ np.einsum("ni,n->i", rows, np.log(sizes)) / len(rows)
        for _ in range(_STEPS):  # Fisher scoring.
            ratios = np.minimum(sizes / np.exp(np.einsum("ni,i->n", rows, weights)), _WILDEST)
            weights += inverse @ np.einsum("ni,n->i", rows, ratios - 1) / len(rows) / 2
        return model._replace(weights=weights)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(np.einsum("ni,i->n", self._design(features), self.weights)))

    def _design(self, features: np.ndarray) -> np.ndarray:
        centred = features.clip(self.lowest, self.highest) - self.mean
        return np.column_stack([np.ones(len(features)), centred])
