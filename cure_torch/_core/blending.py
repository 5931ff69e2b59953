"""The blend of several predictions that has the least error on hidden values."""

import numpy as np

# A candidate with a smaller weight is not worth computing.
_LEAST_WEIGHT = 0.05  # A candidate with less is not worth its work.


def best_weights(errors: np.ndarray, pull: float, prior: np.ndarray | None = None) -> np.ndarray:
    """Return the convex weights of k candidates that minimise their blended (n, k) errors.

    pull: How strongly the weights are drawn to `prior`, which by default is even. It is a share of
        the best candidate's squared error.
    """
    from scipy.optimize import nnls

    count = errors.shape[1]
    prior = np.full(count, 1 / count) if prior is None else prior
    sizes = np.sqrt(np.square(errors).mean(1, keepdims=True))
    # Otherwise a few very large errors would decide the weights.
    errors = errors / np.sqrt(sizes + (sizes.mean() or 1))
    values, vectors = np.linalg.eigh(np.einsum("ni,nj->ij", errors, errors))
    root = (vectors * np.sqrt(values.clip(0) / (values.max() or 1))).T
    strength = pull**0.5 * np.linalg.norm(root, axis=0).min()
    # Whatever the last row makes the weights add up to, their proportions are the best.
    rows = np.vstack([root, strength * (np.eye(count) - prior[:, None]), np.ones(count)])
    weights, _ = nnls(rows, np.r_[np.zeros(2 * count), 1])
    return np.asarray(weights / weights.sum())


def without_small(weights: np.ndarray) -> np.ndarray:
    """Return the weights with the negligible ones set to zero, and the rest summing to 1."""
    weights = np.where(weights < _LEAST_WEIGHT, 0, weights)
    return np.asarray(weights / weights.sum())
