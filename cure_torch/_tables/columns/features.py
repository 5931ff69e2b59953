"""The rows' features, kept beside a graph for the supervised models."""

import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from torch import Tensor

_SAMPLE = 2000
_WILD = 20  # An array with one column this many times wider than others is an unscaled table.
_MANY_FLAGS = 0.1  # So is one with this share of columns of zeros and ones.
_MOST_VARIANCE = 30.0  # Like columns are scaled to a variance of 1 each, but to this in all.


class _Scaling(NamedTuple):
    """What a sample of the rows shows.

    centre, scale: What brings the columns to a common size.
    is_table: The columns are of different kinds or scales.
    warning: What the user should know of them, if anything.
    """

    centre: Any
    scale: Any
    is_table: bool
    warning: str


class Features:
    """An (n, d) array, tensor or SciPy matrix. It is not copied.

    is_encoded_table: The values come from the encoder, and need no scaling.
    """

    def __init__(self, values: Any, metric: str, is_encoded_table: bool = False) -> None:
        self._values, self._metric, self._is_encoded_table = values, metric, is_encoded_table
        self.width = values.shape[1]

    @property
    def is_table(self) -> bool:
        """Whether the columns are of different kinds, so that plain distances mean little."""
        return self._scaling.is_table

    @property
    def warning(self) -> str:
        """What is wrong with the columns' scales, if anything."""
        return self._scaling.warning

    def scaled(self, rows: NDArray[np.int64]) -> Any:
        """Return some rows, as a model should see them."""
        values, (centre, scale, *_) = self._rows(rows), self._scaling
        if scipy.sparse.issparse(values):
            return scipy.sparse.csr_matrix(values / scale, dtype=np.float32)
        return ((values - centre) / scale).astype(np.float32)

    def for_new(self, values: Any) -> Self:
        """Other rows, scaled as these are."""
        scaling, other = self._scaling, copy.copy(self)
        if scipy.sparse.issparse(self._values):
            values = scipy.sparse.csr_array(values)
        elif scipy.sparse.issparse(values):
            values = values.toarray()
        other._values, other._scaling = values, scaling
        return other

    def _rows(self, rows: NDArray[np.int64]) -> Any:
        values = self._values[rows]
        values = (
            values.cpu().double().numpy() if isinstance(values, Tensor) else values.astype(float)
        )
        if self._metric == "cosine":
            from sklearn.preprocessing import normalize

            return normalize(values)
        return values

    @cached_property
    def _scaling(self) -> _Scaling:
        count = self._values.shape[0]
        sample = self._rows(np.arange(0, count, count // _SAMPLE + 1))
        goal = min(self.width, _MOST_VARIANCE)
        if scipy.sparse.issparse(sample):
            return _Scaling(
                0, np.sqrt(sample.power(2).sum() / sample.shape[0] / goal) or 1, False, ""
            )
        centre, deviations = sample.mean(0), sample.std(0)
        if self._is_encoded_table and self._metric != "cosine":
            return _Scaling(centre, 1, True, "")

        wide, narrow, ratio = swamping(np.ptp(sample, axis=0))
        flags = ((sample == 0) | (sample == 1)).all(0) & (deviations > 0)
        warning = ""
        if ratio > _WILD and not self._is_encoded_table:
            warning = (
                f"column {wide} spans {ratio:,.0f} times as much as column {narrow}, and decides "
                "the distances alone. Standardise the columns, or pass them as a data frame."
            )
        if warning or (flags.mean() >= _MANY_FLAGS and not flags[deviations > 0].all()):
            return _Scaling(
                centre, np.where(flags | (deviations == 0), 1, deviations), True, warning
            )
        scale = np.sqrt(np.square(deviations).sum() / goal) or 1
        return _Scaling(centre, scale, self._is_encoded_table, "")


def swamping(ranges: NDArray[np.floating]) -> tuple[int, int, float]:
    """Return the widest column, a narrow one, and the ratio of their ranges.

    Among many like columns, such as pixels, a few that hardly vary do not count as narrow.
    """
    varying = np.flatnonzero(ranges)
    if len(varying) < 2:
        return 0, 0, 1.0
    by_range = varying[ranges[varying].argsort(kind="stable")]
    narrow, wide = int(by_range[len(varying) // 10]), int(by_range[-1])
    return wide, narrow, float(ranges[wide] / ranges[narrow])
