"""Detects what each column holds. A sample decides its format, and then all of it is parsed."""

import re
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from cure_torch._core.notices import warn
from cure_torch._tables.columns import cells
from cure_torch._tables.columns.vectors import read_vectors

Kind = Literal["number", "boolean", "date", "category", "text", "vector", "left out"]

_SAMPLE = 2000
_READABLE = 0.8  # With this share of numbers or dates in a column, its other cells are gaps.
_LONGEST_NUMBER = 60
_FEW_ROWS = 10  # So few cells show no pattern.
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|no|nr|number|index|key|uuid|serial|code)\W*$)|[a-z]I[Dd]$")


class Reading(NamedTuple):
    """A parsed column.

    name: Its name in the frame.
    kind: What it holds.
    values: Numbers, days, tidy words or arrays, with null for a gap.
    spelling: The decimal mark, or the format of a date.
    remark: Why it is left out, or how many cells could not be read.
    """

    name: str
    kind: Kind
    values: pl.Series
    spelling: str = "."
    remark: str = ""


def read_columns(
    columns: list[pl.Series], decimal: str | None, mark: str = ".", keep_constants: bool = False
) -> list[Reading]:
    """Read all columns. Without `decimal`, a column that shows no mark of its own has `mark`."""

    def read(column: pl.Series) -> Reading:
        return _as_dates_of_digits(_read(column, decimal or decimal_mark([column]) or mark))

    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        readings = list(pool.map(read, columns))
    if len(readings[0].values) > 1 and not keep_constants:
        readings = [_unless_constant(reading) for reading in readings]
    kept = [_unless_id(reading) for reading in readings]
    return kept if any(reading.kind != "left out" for reading in kept) else readings


def read_as(column: pl.Series, kind: Kind, spelling: str) -> pl.Series:
    """Read a column of new rows as an earlier one was read."""
    if kind == "date":
        return cells.days(column, spelling)
    if kind in ("number", "boolean"):
        return cells.numbers(column, spelling)
    if kind != "vector":
        return cells.words(column)
    vectors = read_vectors(column)
    if vectors is None and column.count():
        raise ValueError(f"column {column.name!r} must hold vectors of one length")
    return column if vectors is None else vectors


def decimal_mark(columns: list[pl.Series]) -> str | None:
    """Return the decimal mark that more cells need, or None if all are ambiguous like "1,234"."""
    lead = 0
    for column in columns:
        if column.dtype == pl.String and len(marked := _marked(column)):
            lead += cells.numbers(marked, ".").count() - cells.numbers(marked, ",").count()
    if lead == 0:
        return None
    return "." if lead > 0 else ","


def ambiguous_cells(column: pl.Series) -> pl.Series:
    """Return some cells that are a different number under each decimal mark."""
    marked = _marked(column)
    return marked.filter(cells.numbers(marked, ".") != cells.numbers(marked, ","))


def _marked(column: pl.Series) -> pl.Series:
    sample = _sample(column)
    is_short = sample.str.len_bytes() < _LONGEST_NUMBER
    return sample.filter(is_short & sample.str.contains(r"[.,]\d"))


def _sample(column: pl.Series) -> pl.Series:
    filled = column.drop_nulls()
    return filled.gather_every(len(filled) // _SAMPLE + 1)


def _read(column: pl.Series, mark: str) -> Reading:
    name, dtype = column.name, column.dtype
    if dtype.is_numeric() or dtype == pl.Boolean:
        return Reading(
            name, "number" if dtype.is_numeric() else "boolean", cells.numbers(column, mark)
        )
    if dtype.is_temporal():
        return Reading(name, "date", cells.days(column, ""), cells.DATE_SPELLINGS[0])
    if (vectors := read_vectors(column)) is not None:
        return Reading(name, "vector", vectors)
    if dtype.is_nested() or dtype in (pl.Object, pl.Binary):
        return Reading(name, "left out", column, remark=f"holds {dtype.base_type()} cells")
    if dtype != pl.String:
        return Reading(name, "category", cells.words(column))

    sample = cells.words(_sample(column)).drop_nulls()
    sample = sample.filter(~sample.is_in(cells.NO_NUMBER))
    if len(sample) and sample.is_in(list(cells.TRUTHS)).all():
        return Reading(name, "boolean", cells.numbers(column, mark), mark)
    if _are_numbers(sample, mark):
        return _with_losses(Reading(name, "number", cells.numbers(column, mark), mark), column)
    if (spelling := _date_spelling(name, sample)) is not None:
        return _with_losses(Reading(name, "date", cells.days(column, spelling), spelling), column)
    return Reading(name, "text" if _is_text(sample) else "category", cells.words(column))


def _as_dates_of_digits(reading: Reading) -> Reading:
    """Read numbers such as 20210314 as dates, if hardly any is not one."""
    sample = (
        _sample(reading.values) if reading.kind == "number" else pl.Series([], dtype=pl.Float64)
    )
    if len(sample) <= _FEW_ROWS:
        return reading
    spelling = cells.DIGIT_SPELLINGS.get(len(f"{np.median(sample):.0f}"))
    if spelling is None or sample.n_unique() < 3:
        return reading
    if cells.days(sample, spelling).count() < 0.95 * len(sample):
        return reading
    return reading._replace(
        kind="date", values=cells.days(reading.values, spelling), spelling=spelling
    )


def _are_numbers(sample: pl.Series, mark: str) -> bool:
    if not len(sample) or cells.numbers(sample, mark).count() < _READABLE * len(sample):
        return False
    # Codes only look like numbers: "007" and "0123", or "12a" and "12b".
    has_leading_zeros = sample.str.contains(r"^0\d\d+$").sum() > len(sample) / 20
    has_suffixes = sample.str.contains(r"\p{L}$").sum() > len(sample) / 20
    return not has_leading_zeros and not (has_suffixes and len(cells.units(sample, mark)) > 1)


def _date_spelling(name: str, sample: pl.Series) -> str | None:
    if not len(sample) or sample.str.contains(r"\d\D+\d|\d{4}").sum() < _READABLE * len(sample):
        return None
    counts = {spelling: cells.days(sample, spelling).count() for spelling in cells.DATE_SPELLINGS}
    best = max(counts, key=counts.__getitem__)
    if counts[best] < _READABLE * len(sample):
        return None
    swapped = best.replace("%d-%m", "%m-%d")
    if best.startswith("%d-%m") and counts[swapped] == counts[best]:
        warn(
            f"The dates in column {name!r}, such as {sample[0]}, are read with the day first. If "
            "that is wrong, write them as year-month-day."
        )
    return best


def _is_text(sample: pl.Series) -> bool:
    """Return whether a column holds free text: phrases that seldom repeat.

    In scripts without spaces, two characters count as a word.
    """
    if sample.n_unique() <= max(_FEW_ROWS, len(sample) / 5):
        return False
    breaks = sample.str.count_matches(r" |[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}]{2}")
    return bool(breaks.sum() >= len(sample) / 2)


def _with_losses(reading: Reading, column: pl.Series) -> Reading:
    if reading.values.null_count() == column.null_count():
        return reading
    lost = cells.words(column.filter(reading.values.is_null())).drop_nulls()
    if not len(lost):
        return reading
    return reading._replace(remark=f"has {len(lost)} unreadable cells, such as {lost[0]!r}")


def _unless_constant(reading: Reading) -> Reading:
    values = reading.values
    if reading.kind in ("left out", "vector"):
        return reading
    if not values.count():
        return reading._replace(kind="left out", remark="is empty")
    # One value among gaps is a tick in a box.
    if not values.has_nulls() and values.min() == values.max():
        return reading._replace(kind="left out", remark="is constant")
    return reading


def _unless_id(reading: Reading) -> Reading:
    values = reading.values.drop_nulls()
    if len(values) <= _FEW_ROWS or reading.kind not in ("number", "category"):
        return reading
    sample = _sample(values)
    if sample.n_unique() < 0.95 * len(sample):
        return reading
    if reading.kind == "category":
        is_id = values.n_unique() >= 0.95 * len(values)
    elif not (sample == sample.round()).all():
        is_id = False
    elif (values.diff().abs() == 1).all() or (values.sort().diff() == 1).all():
        return reading._replace(kind="left out", remark="counts the rows")
    else:
        is_id = bool(_ID_NAME.search(reading.name.strip()))
    return reading._replace(kind="left out", remark="is an id") if is_id else reading
