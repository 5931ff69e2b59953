"""Turns the markers of missing values in a table, such as -9999, into gaps."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from cure_torch._core.notices import warn
from cure_torch._core.screening import find_markers
from cure_torch._points.imputation.frame_adapters import PolarsAdapter
from cure_torch._tables.columns.kinds import Reading


def marked_rows(name: str, values: np.ndarray, known_range: Sequence[float] = ()) -> np.ndarray:
    """Flag the values of a column that are certainly markers, and name those that may be.

    known_range: The lowest and the highest value of earlier rows, which a few new ones do not show.
    """
    markers = find_markers(np.concatenate([values, known_range]))
    for value in (value for value in markers.certain if value not in known_range):
        warn(
            f"In column {name}, {value:.7g} lies far from all other values, so it is taken for a "
            "missing value and is filled. To keep it, pass --nodata nan to cure impute."
        )
    for value in markers.suspected:
        warn(
            f"In column {name}, {value:.7g} lies far from the other values, but is used as data. "
            f"If it means missing, pass --nodata={value:.10g}, or in Python replace it with NaN."
        )
    return np.isin(values, [value for value in markers.certain if value not in known_range])


def array_without_markers(
    values: np.ndarray, known_ranges: Mapping[int, Sequence[float]] | None = None
) -> np.ndarray:
    """Return (n, d) floats with NaN in place of their markers. They are copied if there are any."""
    flags = np.zeros(values.shape, bool)
    for place, column in enumerate(values.T):
        flags[:, place] = marked_rows(str(place), column, (known_ranges or {}).get(place, ()))
    return np.where(flags, np.nan, values) if flags.any() else values


def hide_markers(
    adapter: PolarsAdapter, place: int, numbers: pl.Series, known_range: Sequence[float] = ()
) -> bool:
    """Put nulls in place of the markers among a column's `numbers`, and say whether it had any."""
    column = adapter.columns[place]
    flags = marked_rows(repr(column.name), numbers.to_numpy(), known_range)
    if flags.any():
        adapter.columns[place] = with_nulls(column, flags)
    return bool(flags.any())


def read_without_markers(
    adapter: PolarsAdapter, read: Callable[[list[pl.Series]], list[Reading]]
) -> list[Reading]:
    """Read a frame's columns, after their markers have been hidden."""
    readings = read(adapter.columns)
    for place, reading in enumerate(readings):
        if reading.kind == "number" and hide_markers(adapter, place, reading.values):
            (readings[place],) = read([adapter.columns[place]])
    return readings


def with_nulls(column: pl.Series, flags: np.ndarray) -> pl.Series:
    rows = pl.int_range(len(column), eager=True).set(pl.Series(flags), None)
    return column.gather(rows)
