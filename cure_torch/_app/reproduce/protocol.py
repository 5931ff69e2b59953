"""How masks and labels are drawn, and how a labelling is scored."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def scattered_mask(shape: tuple[int, ...], known_share: float) -> NDArray[np.bool_]:
    """True where a pixel of an (H, W, ...) image is missing."""
    count = shape[0] * shape[1]
    missing = np.ones(count, bool)
    missing[np.random.default_rng(0).permutation(count)[: round(known_share * count)]] = False
    return missing.reshape(shape[:2])


def draw_labels(truth: NDArray[Any], count: int, seed: int) -> NDArray[np.int64]:
    """The true labels of `count` random rows, and -1 elsewhere. A class can be absent."""
    labels = np.full(len(truth), -1)
    rows = np.random.default_rng(seed).choice(len(truth), count, replace=False)
    labels[rows] = truth[rows]
    return labels


def accuracy(found: ArrayLike, given: NDArray[np.int64], truth: NDArray[Any]) -> float:
    """Return the percentage of unlabelled rows that came out right."""
    return 100 * float((np.asarray(found) == truth)[given < 0].mean())


def miscalibration(confidence: NDArray[Any], right: NDArray[np.bool_]) -> float:
    """Return the expected calibration error over ten equal bins, in points."""
    bins = np.minimum(10 * confidence, 9).astype(int)
    return 100 * float(np.abs(np.bincount(bins, confidence - right)).sum() / len(right))


def spoil_labels(
    labels: NDArray[np.int64], share: float, classes: int, seed: int
) -> NDArray[np.int64]:
    """Give a share of the labelled rows another class, at random."""
    generator = np.random.default_rng(seed + 100)
    rows = np.flatnonzero(labels >= 0)
    rows = generator.choice(rows, round(share * len(rows)), replace=False)
    spoilt = labels.copy()
    spoilt[rows] = (labels[rows] + generator.integers(1, classes, len(rows))) % classes
    return spoilt
