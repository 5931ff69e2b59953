"""Tables whose first row is a record, and names no columns."""

from dataclasses import replace

import numpy as np
import polars as pl

from cure_torch._tables.files.table import NO_HEADER, Row, Table, is_blank, text_of, typed_column

_SAMPLE = 1000


def header_is_a_record(table: Table) -> bool:
    """Return whether the header holds numbers like those below it, in every column of numbers."""
    header, numbers = table.others[table.header], []
    for cell, column in zip(header, table.columns, strict=False):
        below = _numbers(column[:_SAMPLE].to_list())
        if not np.isfinite(below).any() or is_blank(cell):
            continue
        (number,), lowest, highest = _numbers([cell]), np.nanmin(below), np.nanmax(below)
        if not lowest - (highest - lowest) - 1 <= number <= highest + (highest - lowest) + 1:
            return False
        numbers.append(number)
    # Columns may be named by evenly spaced numbers, such as their own, or years.
    steps = set(np.diff(numbers).tolist())
    counts_columns = steps == {1} or (len(numbers) > 2 and len(steps) == 1 and steps != {0})
    return bool(numbers) and not counts_columns


def without_header(table: Table) -> Table:
    """Make records of the header and of all above it, and name the columns by their numbers."""
    top: dict[int, Row] = {
        row: cells
        for row, cells in sorted(table.others.items())
        if row <= table.header and not all(map(is_blank, cells))
    }
    columns = []
    for place, column in enumerate(table.columns):
        cells = [
            row[place] if place < len(row) and row[place] != "" else None for row in top.values()
        ]
        if table.delimiter:
            columns.append(pl.concat([pl.Series(cells, dtype=pl.String), column]))
        else:
            columns.append(typed_column(cells + column.to_list()))
    others = {row: cells for row, cells in table.others.items() if row not in top}
    others[NO_HEADER] = [f"column {place + 1}" for place in range(len(columns))]
    rows = np.concatenate([np.array(list(top), np.int64), table.rows])
    return replace(table, header=NO_HEADER, columns=columns, rows=rows, others=others)


def _numbers(cells: Row) -> np.ndarray:
    texts = pl.Series([text_of(cell).replace(",", ".") for cell in cells], dtype=pl.String)
    return texts.cast(pl.Float64, strict=False).to_numpy()
