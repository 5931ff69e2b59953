"""Converts labels of any type to class numbers."""

import sys
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from cure_torch._core.notices import warn

_BLANK_TEXTS = ("", "nan")
_IGNORE_INDEX = -100
_SPARSEST = 50  # A batch may hold few of many classes, but -100, 0 and 100 are three classes.


class Encoded(NamedTuple):
    """Numbered labels.

    labels: As given, (n,) or (n, l).
    classes: Sorted; for tags, the numbers of their columns.
    codes: In the shape of `labels`: each class's number, or 0 and 1 for a tag; -1 for no label.
    """

    labels: NDArray[Any]
    classes: NDArray[Any]
    codes: NDArray[np.int64]


def encode(labels: Any, unlabelled: Any) -> Encoded:
    """Number the classes."""
    given, blank = as_array(labels, unlabelled)
    if given.ndim == 2 and given.shape[1] == 1:
        given, blank = given[:, 0], blank[:, 0]
    if given.ndim not in (1, 2) or 0 in given.shape[1:]:
        raise ValueError(f"labels must have shape (n,) or (n, l), got {given.shape}")
    if blank.all():
        raise ValueError(
            f"There are no labels: all {len(given)} rows are unlabelled ({unlabelled!r}). Give at "
            "least one row a label."
        )
    try:
        classes, numbers = np.unique(given[~blank], return_inverse=True)
    except TypeError:
        kinds = sorted({type(label).__name__ for label in given[~blank]})
        raise TypeError(f"labels must be all text or all numbers, got {', '.join(kinds)}") from None
    if given.ndim == 2:
        _check_tags(classes, blank)
        classes, numbers = np.arange(given.shape[1]), given[~blank]
    codes = np.full(given.shape, -1, np.int64)
    codes[~blank] = numbers
    return Encoded(given, classes, codes)


def as_array(labels: Any, unlabelled: Any) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return the labels, and which of them are blank."""
    if isinstance(labels, Tensor):
        labels = labels.detach().cpu().numpy()
    given = np.asarray(labels)
    # NumPy turns whole numbers with gaps into floats, and ["cat", nan] into text.
    is_sequence = isinstance(labels, list | tuple) or hasattr(labels, "to_list")
    if given.dtype.kind in "fUS" and is_sequence and given.ndim == 1:
        cells = labels.to_list() if hasattr(labels, "to_list") else list(labels)
        if given.dtype.kind != "f" or not all(isinstance(cell, int | float) for cell in cells):
            objects = np.array(cells, object)
            blank = _blank_cells(objects, unlabelled)
            return (objects if given.dtype.kind == "f" else given), blank
    if given.dtype.kind in "biuf":
        blank = np.isnan(given)
        if isinstance(unlabelled, int | float | np.number):
            blank |= given == unlabelled
            if unlabelled == -1 and given.dtype.kind == "i":
                blank |= _ignored_by_torch(given)
    else:
        blank = _blank_cells(given, unlabelled)
    if not np.ma.isMaskedArray(labels):
        return given, blank
    return _with_mask(given, blank, np.ma.getmaskarray(labels))


def _ignored_by_torch(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """Flag torch's -100 among class numbers. Among other whole numbers it is a class like them."""
    is_ignored = labels == _IGNORE_INDEX
    others = np.unique(labels[~is_ignored & (labels != -1)])
    are_class_numbers = len(others) and others[0] >= 0 and others[-1] < _SPARSEST * len(others)
    return np.asarray(is_ignored & bool(are_class_numbers))


def _with_mask(
    given: NDArray[Any], blank: NDArray[np.bool_], mask: NDArray[np.bool_]
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Blank the masked labels, so that a value under the mask cannot come back as a result."""
    filler = {"i": -1, "f": np.nan, "U": "", "S": b"", "O": None}
    if given.dtype.kind not in filler:
        given = given.astype(np.int64)
    given = given.copy()
    given[mask] = filler[given.dtype.kind]
    return given, blank | mask


def _blank_cells(cells: NDArray[Any], marker: Any) -> NDArray[np.bool_]:
    flat = cells.ravel().tolist()
    pandas = sys.modules.get("pandas")
    gaps = (None, pandas.NA, pandas.NaT) if pandas else (None,)

    def is_blank(label: Any) -> bool:
        if any(label is gap for gap in gaps) or label != label:
            return True
        text = label.decode() if isinstance(label, bytes) else label
        # NumPy turns ["cat", -1] into ["cat", "-1"], so the marker counts as text too.
        return text in _BLANK_TEXTS or (marker is not None and text in (marker, str(marker)))

    try:
        verdicts = {label: is_blank(label) for label in set(flat)}
    except TypeError:
        raise TypeError(
            "labels must be text or numbers; give tags as (n, l) zeros and ones"
        ) from None
    return np.array([verdicts[label] for label in flat], bool).reshape(cells.shape)


def _check_tags(values: NDArray[Any], blank: NDArray[np.bool_]) -> None:
    if others := [value for value in values.tolist() if value not in (0, 1)]:
        raise ValueError(
            f"labels of shape {blank.shape} are tags, and must be 0, 1 or unlabelled; "
            f"got {others[0]!r}. For real values, use CureRegressor or interpolate."
        )
    if blank.all(0).any():
        raise ValueError(f"there are no labels for tag {blank.all(0).argmax()}")


def looks_continuous(classes: NDArray[Any], labels: int) -> bool:
    """Return whether the classes of so many labels are many numbers that seldom repeat."""
    try:
        values = classes.astype(float)
    except (TypeError, ValueError):
        return False
    if (values != values.round()).any():
        return len(values) > max(5, min(labels / 3, 30))
    # Class numbers lie close together, where counts and prices have gaps.
    is_sparse = np.ptp(values) > 1.5 * len(values)
    return bool(is_sparse and len(values) > max(10, min(labels / 2, 50)))


def warn_of_doubtful_classes(encoded: Encoded) -> None:
    if encoded.codes.ndim == 2:
        return
    count = int((encoded.codes >= 0).sum())
    if looks_continuous(encoded.classes, count):
        warn(
            f"The {count} labels have {len(encoded.classes)} different values, and each is taken "
            "for a class. For a measurement use CureRegressor, interpolate or --regression."
        )
    spellings = defaultdict(list)
    for name in encoded.classes.tolist():
        if isinstance(name, str):
            spellings[name.strip().casefold()].append(name)
    if alike := next((names for names in spellings.values() if len(names) > 1), None):
        names = " and ".join(map(repr, alike))
        warn(
            f"The labels {names} are taken for different classes. If they are one class, spell "
            "them alike."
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
