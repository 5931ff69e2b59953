"""Encodes each column as standardised numbers for the model, and decodes its predictions."""

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from cure_torch._tables.columns.codes import Category
from cure_torch._tables.columns.ranks import ranks_at_knots

_SKEWED = 1.0  # Beyond this skewness, a column's ranks join it. They took 3% off the mean error.
_FEWEST_VALUES = 6  # With fewer distinct values, ranks say nothing new.


class NumberCode(NamedTuple):
    """A standard score, and for a skewed column also its standardised rank.

    lowest, highest: The known range, which predictions keep to.
    knots, ranks: The rank at some of the values. Both are empty if it is not used.
    """

    mean: float
    deviation: float
    lowest: float
    highest: float
    knots: np.ndarray
    ranks: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray) -> Self:
        known = np.sort(values[np.isfinite(values)])
        size = max(-known[0], known[-1]) or 1  # Squares of the values themselves might overflow.
        mean, deviation = size * (known / size).mean(), size * (known / size).std()
        deviation = deviation if known[0] < known[-1] else 0
        knots, ranks = ranks_at_knots(known)
        if len(knots) < _FEWEST_VALUES or abs(np.mean(((known - mean) / deviation) ** 3)) < _SKEWED:
            knots, ranks = knots[:0], ranks[:0]
        shares = ranks / len(known)
        return cls(mean, deviation, known[0], known[-1], knots, (shares - 0.5) * 12**0.5)

    @property
    def width(self) -> int:
        return 2 if len(self.knots) else 1

    def encode(self, values: np.ndarray) -> np.ndarray:
        values = np.where(np.isfinite(values), values, np.nan)
        scores = (values - self.mean) / (self.deviation or np.inf)
        if not len(self.knots):
            return scores[:, None]
        return np.stack([scores, np.interp(values, self.knots, self.ranks)], 1)

    def decode(self, block: np.ndarray) -> np.ndarray:
        return (self.mean + self.deviation * block[:, 0]).clip(self.lowest, self.highest)


class CategoryCode(NamedTuple):
    """Encodes each level of a category as a direction. It decodes to the levels' numbers."""

    levels: list[str]
    codes: np.ndarray

    @classmethod
    def fit(cls, values: pl.Series) -> Self:
        known = values.drop_nulls()
        category = Category.fit(known)
        if not category.levels:  # None of them repeats.
            category = Category.fit(known[:1])
        return cls(category.levels, category.codes)

    @property
    def width(self) -> int:
        return int(self.codes.shape[1])

    def encode(self, values: pl.Series) -> np.ndarray:
        codes = Category(self.levels, self.codes)(values)
        return np.where(values.is_null().to_numpy()[:, None], np.nan, codes)

    def decode(self, block: np.ndarray) -> np.ndarray:
        return np.asarray((block @ self.codes[:-1].T).argmax(1))
