"""Fills the missing cells of a table that was read from a file."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from cure_torch._app.inputs.from_table import describe_kinds, find_mark, usable_places
from cure_torch._core.device import resolve_device
from cure_torch._core.progress import Advance, share_of
from cure_torch._points.imputation.frame_adapters import NewCells, PolarsAdapter, with_cells
from cure_torch._points.imputation.frames import FrameImputer, why_left_alone
from cure_torch._tables.columns.kinds import read_columns
from cure_torch._tables.files.table import Table, distinct, listing


class FilledTable(NamedTuple):
    """A filled table. `std` holds its standard deviations, and `counts` each column's new cells."""

    table: Table
    std: Table
    decimal: str
    counts: dict[str, int]
    notes: list[str]


def fill_table(
    table: Table,
    ignore: list[str],
    decimal: str | None,
    device: str | None,
    seed: int,
    advance: Advance,
) -> FilledTable:
    places, names = usable_places(table, ignore), distinct(table.names)
    mark = decimal or find_mark(table, places)
    adapter = PolarsAdapter(
        pl.DataFrame([table.columns[place].alias(names[place]) for place in places])
    )
    readings = read_columns(adapter.columns, decimal, mark, keep_constants=True)
    imputer = FrameImputer.fit(
        adapter, readings, resolve_device(device), seed, share_of(advance, 0.5)
    )

    new_cells = [
        _outside_formulas(table, new._replace(place=places[new.place]))
        for new in imputer.fill(adapter, share_of(advance, 0.5), markers=True)
    ]
    new_cells, columns = [new for new in new_cells if len(new.rows)], list(table.columns)
    for new in new_cells:
        columns[new.place] = with_cells(columns[new.place], new.rows, new.cells)
    filled = replace(table, columns=columns, changed={new.place: new.rows for new in new_cells})

    notes = describe_kinds([reading for reading in readings if not why_left_alone(reading)])
    if alone := [
        f"{reading.name!r} {why}" for reading in readings if (why := why_left_alone(reading))
    ]:
        notes.append(f"Columns left alone: {listing(alone, 6)}")
    if unread := [
        f"{reading.name!r} {reading.remark}"
        for reading in readings
        if reading.remark and not why_left_alone(reading)
    ]:
        notes.append(f"Cells that are neither used nor changed: {listing(unread, 6)}")
    for new in new_cells:
        if marked := _markers(table.columns[new.place][new.rows]):
            notes.append(f"Cells taken for gaps in {names[new.place]!r}: {listing(marked, 4)}")
    numeric = [
        places[column.place] for column in imputer.columns if column.kind in ("number", "date")
    ]
    counts = {names[new.place]: len(new.rows) for new in new_cells}
    return FilledTable(filled, _deviations(table, numeric, new_cells), mark, counts, notes)


def _outside_formulas(table: Table, new: NewCells) -> NewCells:
    """Drop the new cells that would replace a formula, which is never a gap."""
    if not table.formulas:
        return new
    kept = np.flatnonzero([(row, new.place) not in table.formulas for row in table.rows[new.rows]])
    cells = [new.cells[at] for at in kept] if isinstance(new.cells, list) else new.cells[kept]
    return new._replace(
        rows=new.rows[kept], cells=cells, std=new.std if new.std is None else new.std[kept]
    )


def _markers(cells: pl.Series) -> list[str]:
    texts = cells.drop_nulls().unique().sort().to_list() if cells.dtype == pl.String else []
    return [repr(text) for text in texts if text.strip()]


def _deviations(table: Table, numeric: list[int], new_cells: list[NewCells]) -> Table:
    """Return a table of standard deviations, in which only numeric and date columns have values."""
    std = np.full((len(table.columns), len(table.rows)), np.nan)
    std[numeric] = 0
    for new in (new for new in new_cells if new.std is not None):
        std[new.place, new.rows] = [float(f"{value:.4g}") for value in np.asarray(new.std)]
    names = distinct(table.names)
    return Table.of(
        table.path,
        [
            pl.Series(*name_and_values).fill_nan(None)
            for name_and_values in zip(names, std, strict=True)
        ],
    )
