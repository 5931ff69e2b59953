"""Labels of any kind to class numbers, and back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor


class Encoded(NamedTuple):
    """The labels as given, the sorted classes, and each row's class number or -1."""

    labels: NDArray[Any]
    classes: NDArray[Any]
    codes: NDArray[np.int64]


def encode(labels: Any, unlabelled: Any) -> Encoded:
    """Number the classes. `unlabelled`, None and NaN mark rows without a label."""
    given = labels.detach().cpu().numpy() if isinstance(labels, Tensor) else np.asarray(labels)
    if given.ndim != 1:
        raise ValueError(f"labels must have shape (n,), got {given.shape}")
    if given.dtype.kind in "biuf":
        numeric = isinstance(unlabelled, int | float | np.number)
        blank = (given != given) | (given == unlabelled if numeric else False)
    else:
        # NumPy turns ["cat", -1] into ["cat", "-1"], so the marker counts as text too.
        blank = np.array([_is_blank(label, unlabelled) for label in given.tolist()], bool)
        if not isinstance(labels, np.ndarray):
            blank |= np.array([_is_blank(label, None) for label in labels], bool)
    if blank.all():
        raise ValueError(
            f"there are no labels: all {len(given)} rows are unlabelled ({unlabelled!r})"
        )
    try:
        classes, numbers = np.unique(given[~blank], return_inverse=True)
    except TypeError:
        kinds = sorted({type(label).__name__ for label in given[~blank]})
        raise TypeError(f"labels must be all text or all numbers, got {', '.join(kinds)}") from None
    codes = np.full(len(given), -1, np.int64)
    codes[~blank] = numbers
    return Encoded(given, classes, codes)


def _is_blank(label: Any, marker: Any) -> bool:
    if label is None or (isinstance(label, float) and np.isnan(label)):
        return True
    if marker is None:
        return False
    return bool(label == marker) or (label.decode() if isinstance(label, bytes) else label) == str(
        marker
    )


def shares_of(proportions: Any, classes: NDArray[Any]) -> NDArray[np.float64]:
    """Check the class proportions, a mapping or a sequence, and put them in the classes' order."""
    if isinstance(proportions, Mapping):
        if absent := [name for name in classes.tolist() if name not in proportions]:
            raise ValueError(f"class_proportions must cover every class, but lacks {absent}")
        proportions = [proportions[name] for name in classes.tolist()]
    shares = np.asarray(
        proportions.cpu() if isinstance(proportions, Tensor) else proportions, float
    )
    if shares.shape != classes.shape or not (np.isfinite(shares) & (shares > 0)).all():
        raise ValueError(
            f"class_proportions must be {len(classes)} positive numbers, one for each of the "
            f"classes {classes.tolist()}; got {shares.tolist()}"
        )
    return shares / shares.sum()
