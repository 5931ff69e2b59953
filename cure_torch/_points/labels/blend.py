"""Weighs the graph against the supervised models, by their answers at held-out labels.

A few dozen labels are weak evidence. So instead of picking the best blend, this averages a few
blends, each weighted by its prior probability and by how well it did.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from cure_torch._points.labels.models import Array

# The shares of the graph, the linear model and the forest; then the blend's prior weight for
# columns of one kind, such as pixels, and for a table, where most columns say little of the class.
_BLENDS = np.array(
    [
        [1, 0, 0, 1.0, 0.1],
        [2 / 3, 1 / 3, 0, 0.1, 0.2],
        [1 / 3, 1 / 3, 1 / 3, 0.03, 1.0],
        [0, 1 / 2, 1 / 2, 0.01, 1.5],
        [0, 1, 0, 0.003, 0.3],
        [0, 0, 1, 0.003, 0.2],
    ]
)
_SHARES, _ONE_KIND_PRIORS, _TABLE_PRIORS = _BLENDS[:, :3], _BLENDS[:, 3], _BLENDS[:, 4]
GRAPH_ALONE, MODELS_ALONE = _SHARES[0], _SHARES[3]

_DISCOUNT = 0.3  # Held-out answers share their other labels, so each counts as less than one trial.
_ENOUGH_GRAPH = 0.7  # From this share on, the graph answers alone and the models need not run.
_LOG_POWERS = np.linspace(-1.6, 1.2, 15)
_POWER_SPREAD = 0.42
# Answers that are mostly sure tend to be too modest, and unsure ones too bold.
_NEUTRAL_SURENESS, _SURENESS_SLOPE = 0.75, 1.5


def class_shares(held_out: Array, codes: Array, is_table: bool) -> Array:
    """Return the three shares, from (3, m, c) probabilities and the m given classes."""
    evidences = [evidence(np.tensordot(blend, held_out, 1), codes) for blend in _SHARES]
    return _shares(np.array(evidences), is_table)


def value_shares(held_out: Array, values: Array, is_table: bool) -> Array:
    """Return the three shares, from (3, m) predictions and the m given values."""
    errors = np.mean((_SHARES @ held_out - values) ** 2, axis=1)
    errors = np.maximum(errors, np.finfo(np.float32).tiny)
    return _shares(-_DISCOUNT * len(values) / 2 * np.log(errors), is_table)


def _shares(evidences: Array, is_table: bool) -> Array:
    priors = _TABLE_PRIORS if is_table else _ONE_KIND_PRIORS
    shares = softmax(evidences + np.log(priors)) @ _SHARES
    return GRAPH_ALONE if shares[0] >= _ENOUGH_GRAPH else shares


def evidence(probabilities: Array, codes: Array) -> float:
    """Return the log-likelihood of the given classes under calibrated (m, c) probabilities."""
    return float(logsumexp(_DISCOUNT * _log_likelihoods(probabilities, codes) + _power_prior(0)))


def calibrating_power(probabilities: Array, codes: Array) -> float:
    """Return the power to raise probabilities to, so that they are right as often as they claim."""
    if not len(codes):
        return 1.0
    expected = _SURENESS_SLOPE * (probabilities.max(1).mean() - _NEUTRAL_SURENESS)
    weights = softmax(_log_likelihoods(probabilities, codes) + _power_prior(expected))
    return float(np.exp(weights @ _LOG_POWERS))


def _power_prior(expected: float) -> Array:
    return -0.5 * ((_LOG_POWERS - expected) / _POWER_SPREAD) ** 2


def _log_likelihoods(probabilities: Array, codes: Array) -> Array:
    """Return the log-likelihood of the given classes for each candidate exponent."""
    logs = np.log(probabilities)
    given = logs[np.arange(len(codes)), codes]
    return np.array([np.sum(p * given - logsumexp(p * logs, 1)) for p in np.exp(_LOG_POWERS)])
