"""How one column becomes features. Each gives about as much variance as one standardised number.

Saved estimators hold these classes, so their names and fields must stay as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cure_torch._tables.columns.ranks import ranks_at_knots

Matrix = NDArray[np.floating]
Embed = Callable[[list[str]], Matrix]

_MANY_GAPS = 0.2  # From this share on, having a gap is a feature too.
_MOST_LEVELS, _RANDOM_WIDTH = 48, 32
_HASHES, _TEXT_WIDTH, _MOST_TEXTS = 1 << 14, 24, 10_000
_TEXTS_AT_ONCE = 20_000
_VECTOR_VARIANCE = 30  # An embedding counts as up to so many columns, since it was made for this.


@dataclass(frozen=True)
class PlainNumber:
    """Encodes a number by dividing it by `scale`. A gap becomes the median."""

    median: float
    scale: float

    def __call__(self, values: pl.Series) -> Matrix:
        return values.fill_null(self.median).to_numpy()[:, None] / self.scale


@dataclass(frozen=True)
class StandardNumber:
    """Half a number's standard score and half its rank, so that no outlier squeezes the rest.

    knots, ranks: The standardised rank at some of the values.
    marks_gaps: Whether a second feature says where the median stands for a gap.
    """

    median: float
    mean: float
    deviation: float
    knots: Matrix
    ranks: Matrix
    marks_gaps: bool

    @classmethod
    def fit(cls, values: pl.Series) -> Self:
        median = float(np.median(values.drop_nulls().to_numpy()))
        filled = np.sort(values.fill_null(median).to_numpy())
        knots, middles = ranks_at_knots(filled)
        every_rank = np.interp(filled, knots, middles)
        ranks = (middles - every_rank.mean()) / (every_rank.std() or 1)
        marks_gaps = values.null_count() >= _MANY_GAPS * len(values) or len(knots) == 1
        return cls(median, filled.mean(), filled.std() or 1, knots, ranks, marks_gaps)

    def __call__(self, values: pl.Series) -> Matrix:
        filled = values.fill_null(self.median).to_numpy()
        scores = (filled - self.mean) / self.deviation
        features = [(scores + np.interp(filled, self.knots, self.ranks)) / 2]
        if self.marks_gaps:
            features.append(values.is_null().to_numpy())
        return np.stack(features, 1, dtype=np.float32)


@dataclass(frozen=True)
class Category:
    """Encodes each level as a row of `codes`, whose last row is for unseen levels. A gap is ""."""

    levels: list[str]
    codes: Matrix

    @classmethod
    def fit(cls, values: pl.Series) -> Self:
        counts = values.fill_null("").alias("level").value_counts().sort("level")
        if len(counts) > _MOST_LEVELS:
            counts = counts.filter(pl.col("count") > 1)
        size = len(counts)
        if size == 2:
            codes = np.array([[-1.0], [1.0]]) / np.sqrt(2)
        elif size <= _MOST_LEVELS:
            codes = np.eye(size)
        else:
            # Random directions are nearly as far apart as one-hot ones, in a bounded width.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, _RANDOM_WIDTH))
            codes = signs / np.sqrt(_RANDOM_WIDTH)
        return cls(counts["level"].to_list(), np.pad(codes, ((0, 1), (0, 0))).astype(np.float32))

    def __call__(self, values: pl.Series) -> Matrix:
        levels = pl.Series(self.levels, dtype=pl.String)
        numbers = pl.Series(np.arange(len(levels)))
        rows = values.fill_null("").replace_strict(levels, numbers, default=len(levels))
        return self.codes[rows.to_numpy()]


@dataclass(frozen=True)
class Text:
    """The main directions of the texts' vectors: those of `embed`, or TF-IDF of hashed n-grams."""

    embed: Embed | None
    rarities: Matrix | None
    directions: Matrix

    @classmethod
    def fit(cls, values: pl.Series, embed: Embed | None) -> Self:
        from sklearn.utils.extmath import randomized_svd

        sample = values.fill_null("").gather_every(len(values) // _MOST_TEXTS + 1).to_list()
        rarities = None
        if embed is None:
            document_counts = np.bincount(_ngram_counts(sample).indices, minlength=_HASHES)
            rarities = 1 + np.log((1 + len(sample)) / (1 + document_counts))
        vectors = _vectors(sample, embed, rarities)
        directions = randomized_svd(vectors, _TEXT_WIDTH, random_state=0)[2].T
        spread = np.sqrt((vectors @ directions).var(0).sum())
        return cls(embed, rarities, (directions / (spread or 1)).astype(np.float32))

    def __call__(self, values: pl.Series) -> Matrix:
        values = values.fill_null("")
        texts = values.unique().sort()
        chunks = (
            texts[first : first + _TEXTS_AT_ONCE].to_list()
            for first in range(0, len(texts), _TEXTS_AT_ONCE)
        )
        parts = [_vectors(chunk, self.embed, self.rarities) @ self.directions for chunk in chunks]
        return np.vstack(parts, dtype=np.float32)[(values.rank("dense") - 1).to_numpy()]


@dataclass(frozen=True)
class Vector:
    """A block of features that keep their proportions. A gap is the mean."""

    mean: Matrix
    scale: float

    @classmethod
    def fit(cls, values: pl.Series) -> Self:
        sample = values.drop_nulls().gather_every(values.count() // _MOST_TEXTS + 1).to_numpy()
        sample = np.ma.masked_invalid(sample)
        variance = sample.var(0).filled(0).sum() / min(sample.shape[1], _VECTOR_VARIANCE)
        return cls(sample.mean(0).filled(0), float(np.sqrt(variance)) or 1.0)

    def __call__(self, values: pl.Series) -> Matrix:
        vectors = values.to_numpy() if values.count() else np.full((len(values), 1), np.nan)
        if values.count() and vectors.shape[1] != len(self.mean):
            raise ValueError(
                f"{values.name!r} has vectors of {vectors.shape[1]} values, not {len(self.mean)}"
            )
        return (np.where(np.isfinite(vectors), vectors, self.mean) / self.scale).astype(np.float32)


def _vectors(texts: list[str], embed: Embed | None, rarities: Matrix | None) -> Any:
    from sklearn.preprocessing import normalize

    return normalize(embed(texts) if embed else _ngram_counts(texts).multiply(rarities).tocsr())


def _ngram_counts(texts: list[str]) -> Any:
    from sklearn.feature_extraction.text import HashingVectorizer

    hasher = HashingVectorizer(
        analyzer="char_wb", ngram_range=(2, 4), n_features=_HASHES, alternate_sign=False, norm=None
    )
    return hasher.transform(texts).sqrt()
