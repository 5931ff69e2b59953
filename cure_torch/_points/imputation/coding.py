"""Encodes each column as standardised numbers for the model, and decodes its predictions."""

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from cure_torch._core.screening import FULL_TURN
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

    def std(self, block: np.ndarray, block_std: np.ndarray) -> np.ndarray:
        return self.deviation * block_std[:, 0]


class AngleCode(NamedTuple):
    """A direction in degrees, as a point on a circle.

    centre: The mean direction, as a complex number whose length says how far the angles agree.
    deviation: That of each coordinate of the points.
    start: The lowest angle that can be written, which is 0 or -180.
    """

    centre: complex
    deviation: float
    start: float

    @classmethod
    def fit(cls, values: np.ndarray) -> Self:
        known = values[np.isfinite(values)]
        points = np.exp(1j * np.radians(known))
        start = 0 if known.min() >= 0 else -FULL_TURN / 2
        return cls(complex(points.mean()), float(points.std()) / 2**0.5, start)

    @property
    def width(self) -> int:
        return 2

    def encode(self, values: np.ndarray) -> np.ndarray:
        offsets = (np.exp(1j * np.radians(values)) - self.centre) / max(self.deviation, 1e-9)
        return np.stack([offsets.real, offsets.imag], 1)

    def decode(self, block: np.ndarray) -> np.ndarray:
        return (np.angle(self._points(block), deg=True) - self.start) % FULL_TURN + self.start

    def std(self, block: np.ndarray, block_std: np.ndarray) -> np.ndarray:
        """Return the deviations in degrees. They grow where a prediction nears the origin."""
        across = self.deviation * np.sqrt((block_std**2).mean(1))
        return np.asarray(np.degrees(np.arctan2(across, abs(self._points(block)))))

    def _points(self, block: np.ndarray) -> np.ndarray:
        return self.centre + self.deviation * (block[:, 0] + 1j * block[:, 1])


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

    def chance_of_second(self, block: np.ndarray) -> np.ndarray:
        """Return how likely the second level is. Two levels lie at -1 and 1, over root 2."""
        return np.asarray(0.5 + block[:, 0] / 2**0.5)
