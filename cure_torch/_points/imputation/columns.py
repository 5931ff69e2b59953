"""Decides which cells of a frame's column are gaps, and how a new cell in it is written."""

import datetime
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import polars as pl

from cure_torch._points.imputation import spelling
from cure_torch._tables.columns import cells
from cure_torch._tables.columns.kinds import Reading, read_as

_TIME_STEPS = (1, 1 / 24, 1 / 1440, 1 / 86_400)  # A day, an hour, a minute and a second.
_SAMPLE = 2000  # So many times show their step.
_MICROSECONDS = 86_400e6

Role = Literal["", "code", "angle"]  # What the numbers of a column are, if they are no quantity.


class FillableColumn(NamedTuple):
    """A column that can be filled.

    place, kind, spelling: As in the encoder.
    step: All known values are multiples of it, as counts are of 1. Or else it is 0.
    pattern: The format of its numbers or dates, if they are text.
    examples: For each level, the commonest of its cells. For numbers and dates, one cell.
    is_local: The step of its dates holds in their own time zone, as for local midnights.
    """

    place: int
    kind: Any
    spelling: str
    step: float
    pattern: str
    examples: dict[str, Any]
    role: Role = ""
    is_local: bool = False

    @classmethod
    def fit(
        cls, place: int, series: pl.Series, reading: Reading, role: Role, cell: Callable[[int], Any]
    ) -> Self:
        """Describe a column. `cell` returns a row's cell as the user's own frame holds it."""
        column = cls(place, reading.kind, reading.spelling, 0, "", {}, role)
        values = column.read(series)
        if isinstance(values, pl.Series):
            frame = pl.DataFrame({"level": values, "text": series.cast(pl.String)}).with_row_index()
            counts = frame.drop_nulls().group_by("level", "text").agg(pl.len(), pl.min("index"))
            firsts = dict(counts.sort("len", "index").select("level", "index").iter_rows())
            return column._replace(examples={level: cell(row) for level, row in firsts.items()})

        rows = np.flatnonzero(np.isfinite(values))
        steps, known, pattern = _TIME_STEPS if column.kind == "date" else (1,), values[rows], ""
        example = cell(int(rows[0]))
        if zone := getattr(example, "tzinfo", None):
            known = known[:: len(known) // _SAMPLE + 1]
            known = known + _offsets(known, zone)
            column = column._replace(is_local=True)
        step = next((candidate for candidate in steps if _are_multiples(known, candidate)), 0)
        if column.spelling in cells.DIGIT_SPELLINGS.values():
            pattern = column.spelling
        elif series.dtype == pl.String and column.kind == "date":
            longest = series[rows].str.len_chars().arg_max() or 0
            pattern = spelling.date_pattern(series[rows][longest], column.spelling)
        elif series.dtype == pl.String:
            pattern = spelling.number_pattern(series[rows], known, column.spelling)
        return column._replace(step=step, pattern=pattern, examples={"": example})

    def read(self, series: pl.Series) -> Any:
        """Return numbers or days as an array, and levels as text. What is not one is a gap."""
        values = read_as(series, self.kind, self.spelling)
        if self.kind == "boolean" or self.role == "code":
            return values.cast(pl.String)
        if self.kind in ("number", "date"):
            return values.cast(pl.Float64).to_numpy()
        # Case tells short codes apart, and "NA" may be one of them.
        texts = series.cast(pl.String).str.strip_chars()
        is_code = (texts.str.len_chars() <= 2) & (values.is_not_null() | _are_names(texts))
        return texts.zip_with(is_code.fill_null(False), values)

    def gaps(self, series: pl.Series, values: Any, markers: bool) -> np.ndarray:
        """Return the rows to fill: those that are empty, and with `markers` those such as "n/a"."""
        is_gap = series.is_nan().fill_null(True) if series.dtype.is_float() else series.is_null()
        if series.dtype == pl.String:
            is_gap |= series.str.strip_chars() == ""
        if series.dtype == pl.String and markers:
            words = cells.words(series)
            is_marker = words.is_null()
            if self.kind != "category":
                is_marker |= words.is_in(cells.NO_VALUE) & ~words.is_in(cells.UNDETECTED)
            is_gap |= is_marker & pl.Series(values, nan_to_null=True).is_null()
        return np.flatnonzero(is_gap.to_numpy())

    def rounded(self, values: np.ndarray) -> np.ndarray:
        if not self.step:
            return values
        if not self.is_local:
            return np.round(values / self.step) * self.step
        zone = self.examples[""].tzinfo
        local = np.round((values + _offsets(values, zone)) / self.step) * self.step
        # The offset is looked up again, since the clocks may have changed in between.
        return np.asarray(local - _offsets(local - _offsets(values, zone), zone))

    def as_cells(self, values: np.ndarray, dtype: pl.DataType) -> pl.Series:
        """Return numbers or days as cells of a column with this dtype."""
        if dtype == pl.Null:  # The new rows have no value in this column, and so no type.
            dtype = pl.Series([self.examples[""]]).dtype
        if self.kind == "date" and not dtype.is_temporal():
            pattern = self.pattern or "%Y-%m-%d %H:%M:%S"
            texts = pl.Series(spelling.spell_dates(values, pattern, self.spelling))
            return texts.cast(dtype) if pattern in cells.DIGIT_SPELLINGS.values() else texts
        if dtype == pl.String:
            return pl.Series(spelling.spell_numbers(values, self.pattern or "{}", self.spelling))
        if self.kind == "number":
            return pl.Series(values.round() if dtype.is_integer() else values).cast(dtype)
        ticks = pl.Series((values * _MICROSECONDS / 1000).round().astype(np.int64) * 1000)
        if dtype == pl.Time:
            return (ticks * 1000).cast(dtype)
        return ticks.cast(pl.Duration("us") if dtype == pl.Duration else pl.Datetime("us")).cast(
            dtype
        )


def _offsets(days: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """Return by how many days a zone's clocks are ahead of UTC, at each of these times."""
    epoch, day = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), datetime.timedelta(1)
    times = ((epoch + number * day).astimezone(zone) for number in days.tolist())
    return np.array([(time.utcoffset() or 0 * day) / day for time in times])


def _are_multiples(values: np.ndarray, step: float) -> bool:
    slack = 0 if step == 1 else 1e-4  # Days do not hold times exactly.
    return bool((abs(values / step - np.round(values / step)) <= slack).all())


def _are_names(texts: pl.Series) -> pl.Series:
    """Flag "NA" among codes like it, as of countries, and "-" beside "+"."""
    others = texts.filter(texts.is_not_null() & (texts != "") & (texts != "NA"))
    names = ["NA"] if len(others) and others.str.contains("^[A-Z]{2}$").all() else []
    return texts.is_in(names + ["-"] * bool((others == "+").any()))
