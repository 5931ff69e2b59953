"""Compares a table that has been written with the one that was meant."""

import numpy as np
import polars as pl

from cure_torch._core.read_back import WrongOutputError, check_extent
from cure_torch._tables.columns import cells
from cure_torch._tables.files.table import Table

_XLSX_ROUNDING = 1e-14  # A workbook keeps 15 digits.
_FLOAT32_ROUNDING = 1e-6


def compare_tables(meant: Table, found: Table, rows: np.ndarray, decimal: str) -> None:
    """Raise unless `found` holds the records of `meant` in these `rows`, and no others."""
    found_columns = _records_in(found, rows, meant)
    for place, column in enumerate(meant.columns):
        written = found_columns[place] if place < len(found_columns) else column.clear(len(rows))
        if column.dtype == written.dtype and column.equals(written):
            continue
        differs = _differences(column, written, decimal).copy()
        if (new := meant.changed.get(place)) is not None:  # A format may spell these its own way.
            differs[new] &= _is_blank(written)[new]
        if differs.any():
            row = rows[differs.argmax()] + 1
            raise WrongOutputError(f"the cell in row {row}, column {place + 1} has changed")


def _records_in(found: Table, rows: np.ndarray, meant: Table) -> list[pl.Series]:
    """Return the columns of `found` at these rows. Raise if it has more records, or fewer."""
    if np.array_equal(found.rows, rows):
        return list(found.columns)
    rows_with_notes = [row for row in meant.others if row > meant.header]
    found_rows = np.setdiff1d(found.rows, np.setdiff1d(rows_with_notes, rows))
    # A text file or a sheet does not tell a record with no value from an empty row.
    is_empty = np.all([_is_blank(column) for column in meant.columns], 0)
    is_absent = is_empty & ~np.isin(rows, found_rows)
    check_extent("number of records", len(rows) - int(is_absent.sum()), len(found_rows))

    is_unread = pl.Series(~np.isin(rows, found.rows))
    records = pl.Series(found.rows.searchsorted(rows)).set(is_unread, None)
    return [column.gather(records) for column in found.columns]


def _differences(meant: pl.Series, found: pl.Series, decimal: str) -> np.ndarray:
    """Flag the cells that differ. Across types, only numbers and blanks can be compared."""
    if meant.dtype.is_numeric() or (found.dtype.is_numeric() and meant.dtype == pl.String):
        if meant.dtype.is_integer() and found.dtype.is_integer():
            return meant.cast(pl.String).ne_missing(found.cast(pl.String)).to_numpy()
        before, after = (cells.numbers(column, decimal).to_numpy() for column in (meant, found))
        is_narrow = meant.dtype.is_float() and meant.dtype != pl.Float64
        rounding = _FLOAT32_ROUNDING if is_narrow else _XLSX_ROUNDING
        return ~np.isclose(before, after, rounding, 0, equal_nan=True)
    differs = _is_blank(meant) != _is_blank(found)
    if meant.dtype == found.dtype == pl.String:
        differs |= (_plain(meant) != _plain(found)).fill_null(False).to_numpy()
    return np.asarray(differs)


def _plain(texts: pl.Series) -> pl.Series:
    """Return texts without what a format may add or change: an escape, and kinds of newline."""
    return texts.str.strip_chars_start("' ").str.replace_all("\r\n?", "\n").str.strip_chars()


def _is_blank(column: pl.Series) -> np.ndarray:
    if column.dtype.is_float():
        return (~column.is_finite()).fill_null(True).to_numpy()
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        return (column.cast(pl.String).str.strip_chars() == "").fill_null(True).to_numpy()
    return column.is_null().to_numpy()
