"""Adapters for pandas and polars frames. Each gives its columns to polars, and takes new cells."""

import datetime
import decimal
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cure_torch._tables.columns.frames import columns_of


class NewCells(NamedTuple):
    """The cells for some rows of a column.

    cells: Levels as a list of the frame's own objects, or else a series in the column's dtype.
    example: A known cell.
    std: The deviations of numbers, and of dates in days.
    """

    place: int
    rows: np.ndarray
    cells: list[Any] | pl.Series
    example: Any
    std: np.ndarray | None


def adapter_for(frame: Any) -> "PolarsAdapter":
    return (PolarsAdapter if isinstance(frame, pl.DataFrame | pl.LazyFrame) else PandasAdapter)(
        frame
    )


class PolarsAdapter:
    def __init__(self, frame: Any) -> None:
        self.frame, self.columns = frame, columns_of(frame)

    def cell(self, place: int, row: int) -> Any:
        return self.columns[place][row]

    def filled(self, new_cells: list[NewCells]) -> Any:
        columns = list(self.columns)
        for new in new_cells:
            columns[new.place] = with_cells(columns[new.place], new.rows, new.cells)
        return self._like(pl.DataFrame(columns))

    def of_numbers(self, values: np.ndarray) -> Any:
        """Return (n, d) floats as a frame with the same names."""
        return self._like(
            pl.DataFrame(values, [column.name for column in self.columns], orient="row")
        )

    def _like(self, frame: pl.DataFrame) -> Any:
        return frame.lazy() if isinstance(self.frame, pl.LazyFrame) else frame


class PandasAdapter(PolarsAdapter):
    def cell(self, place: int, row: int) -> Any:
        return self.frame.iloc[row, place]

    def filled(self, new_cells: list[NewCells]) -> Any:
        result = self.frame.copy()
        for new in new_cells:
            column = result.iloc[:, new.place].copy()
            dtype = column.dtype
            column = column.sparse.to_dense() if hasattr(column, "sparse") else column
            cells = _for_pandas(new, column.dtype)
            if column.isna().all() and isinstance(new.cells, list) and column.dtype.kind == "f":
                column = column.astype(object)  # pandas makes floats of a column with no value.
            if column.dtype.name == "category":
                unseen = [
                    cell for cell in dict.fromkeys(cells) if cell not in column.cat.categories
                ]
                column = column.cat.add_categories(unseen)
            column.iloc[new.rows] = cells
            is_sparse = dtype.name.startswith("Sparse")
            result.isetitem(new.place, column.astype(dtype) if is_sparse else column)
        return result

    def of_numbers(self, values: np.ndarray) -> Any:
        return type(self.frame)(values, self.frame.index, self.frame.columns)


def with_cells(column: pl.Series, rows: np.ndarray, cells: list[Any] | pl.Series) -> pl.Series:
    """Return a column with new cells in some rows. Unlike `scatter`, this works for every dtype."""
    if not column.count():
        column = column.cast(pl.Series(cells).dtype)
    order = np.arange(len(column))
    order[rows] = len(column) + np.arange(len(rows))
    return pl.concat([column, pl.Series(column.name, cells, column.dtype)]).gather(order)


def _for_pandas(new: NewCells, dtype: Any) -> Any:
    import pandas

    if isinstance(new.cells, list):
        return new.cells
    if new.cells.dtype == pl.String:
        return [_like(new.example, text) for text in new.cells]
    if arrow_type := getattr(dtype, "pyarrow_dtype", None):
        return pandas.arrays.ArrowExtensionArray(new.cells.to_arrow().cast(arrow_type, safe=False))
    values = pandas.Series(new.cells.to_numpy())
    if zone := getattr(dtype, "tz", None):
        values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values.astype(dtype).array


def _like(example: Any, text: str) -> Any:
    """Convert text to the Python type of an example cell, since such objects were read as text."""
    if isinstance(example, datetime.date | datetime.time):
        return type(example).fromisoformat(text)
    if isinstance(example, decimal.Decimal):
        return decimal.Decimal(text)
    if isinstance(example, int | float | np.number):
        is_whole = isinstance(example, int | np.integer) and float(text).is_integer()
        return int(float(text)) if is_whole else float(text)
    return text
