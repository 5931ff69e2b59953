"""Fills the missing cells of a table that was read from a file."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from cure_torch._app.inputs.from_table import describe_kinds, find_mark, places_named, usable_places
from cure_torch._core.device import resolve_device
from cure_torch._core.notices import warn
from cure_torch._core.progress import Advance, share_of
from cure_torch._points.imputation.frame_adapters import NewCells, PolarsAdapter, with_cells
from cure_torch._points.imputation.frames import FrameImputer, why_left_alone
from cure_torch._points.imputation.markers import read_without_markers, with_nulls
from cure_torch._tables.columns import cells
from cure_torch._tables.columns.kinds import Reading, read_columns
from cure_torch._tables.files.table import Table, distinct, listing

_TEXT_TYPES = (pl.String, pl.Categorical, pl.Enum)


class FilledTable(NamedTuple):
    """A filled table. `std` holds its standard deviations, and `counts` each column's new cells."""

    table: Table
    std: Table
    decimal: str
    counts: dict[str, int]
    notes: list[str]


class FillOptions(NamedTuple):
    """The flags of `cure impute` that say how a table is read and filled."""

    ignore: list[str]
    nodata: list[str]
    categorical: list[str] | None = None
    decimal: str | None = None
    device: str | None = None
    seed: int = 0


def fill_table(table: Table, options: FillOptions, advance: Advance) -> FilledTable:
    places, names = usable_places(table, options.ignore), distinct(table.names)
    mark = options.decimal or find_mark(table, places)
    adapter, readings = _read(table, places, options, mark)
    codes = None
    if options.categorical is not None:
        chosen = places_named(table, options.categorical)
        codes = [number for number, place in enumerate(places) if place in chosen]
        for number in (number for number in codes if readings[number].kind != "number"):
            column = adapter.columns[number]
            readings[number] = Reading(column.name, "category", cells.words(column))
    device = resolve_device(options.device)
    imputer = FrameImputer.fit(
        adapter, readings, device, options.seed, share_of(advance, 0.5), codes
    )

    new_cells = imputer.fill(adapter, share_of(advance, 0.5), markers=True)
    for role, guess in imputer.guesses(adapter, new_cells):
        if role != "code" or codes is None:
            warn(guess)
    new_cells = [_only_writable(table, new._replace(place=places[new.place])) for new in new_cells]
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
        places[column.place]
        for column in imputer.columns
        if column.kind in ("number", "date") and column.role != "code"
    ]
    counts = {names[new.place]: len(new.rows) for new in new_cells}
    return FilledTable(filled, _deviations(table, numeric, new_cells), mark, counts, notes)


def _read(
    table: Table, places: list[int], options: FillOptions, mark: str
) -> tuple[PolarsAdapter, list[Reading]]:
    """Return the usable columns, with nulls in place of all cells that must not count as data."""
    names = distinct(table.names)
    columns = [table.columns[place].alias(names[place]) for place in places]
    columns = [_without_nodata(column, options.nodata, mark) for column in columns]
    if table.formulas:
        _warn_of_uncalculated(table, places)
        columns = _without_formulas_beside_gaps(table, places, columns)
    adapter = PolarsAdapter(pl.DataFrame(columns))
    read = partial(read_columns, decimal=options.decimal, mark=mark, keep_constants=True)
    is_stated = "nan" in map(str.lower, options.nodata)
    readings = read(adapter.columns) if is_stated else read_without_markers(adapter, read)
    for column, reading in zip(adapter.columns, readings, strict=True):
        if reading.kind == "number" and column.dtype == pl.String:
            _warn_of_undetected(column.filter(reading.values.is_null()).drop_nulls())
    return adapter, readings


def _without_nodata(column: pl.Series, nodata: list[str], mark: str) -> pl.Series:
    if not nodata or not (column.dtype.is_numeric() or column.dtype in _TEXT_TYPES):
        return column
    stated = pl.Series(nodata).str.strip_chars().str.to_lowercase()
    numbers = stated.cast(pl.Float64, strict=False).drop_nulls()
    flags = column.cast(pl.String).str.strip_chars().str.to_lowercase().is_in(stated.to_list())
    flags |= cells.numbers(column, mark).is_in(numbers.to_list())
    return with_nulls(column, flags.fill_null(False).to_numpy())


def _without_formulas_beside_gaps(
    table: Table, places: list[int], columns: list[pl.Series]
) -> list[pl.Series]:
    """Hide the formulas in rows with a gap. A spreadsheet has calculated them as if it were 0."""
    rows = table.rows.tolist()
    are_formulas = np.array([[(row, place) in table.formulas for row in rows] for place in places])
    are_gaps = np.array([column.is_null().to_numpy() for column in columns]) & ~are_formulas
    are_stale = are_formulas & are_gaps.any(0)
    if count := sum(
        table.formulas[rows[record], places[n]] for n, record in np.argwhere(are_stale)
    ):
        warn(
            f"{count} formulas stand in rows with gaps, so their values are not used. They keep "
            "those values until a spreadsheet program opens the output."
        )
    return list(map(with_nulls, columns, are_stale))


def _warn_of_uncalculated(table: Table, places: list[int]) -> None:
    empty = {place for (_, place), has_value in table.formulas.items() if not has_value}
    if names := [repr(table.names[place]) for place in places if place in empty]:
        warn(
            f"Some formulas in {listing(names)} have no value, and stay as they are. If they were "
            "never calculated, save the workbook from a spreadsheet program first."
        )


def _warn_of_undetected(unread: pl.Series) -> None:
    undetected = unread.filter(cells.words(unread).is_in(cells.UNDETECTED))
    if len(undetected):
        warn(
            f"In column {unread.name!r}, {len(undetected)} cells such as {undetected[0]!r} seem to "
            "mean a reading below the detection limit, so they stay as they are. If they mean "
            "missing, name them in --nodata."
        )


def _only_writable(table: Table, new: NewCells) -> NewCells:
    """Drop the new cells that would replace a formula, or lie under a merged cell."""
    if not (fixed := table.formulas.keys() | table.merged):
        return new
    kept = np.flatnonzero([(row, new.place) not in fixed for row in table.rows[new.rows]])
    values = [new.cells[at] for at in kept] if isinstance(new.cells, list) else new.cells[kept]
    return new._replace(
        rows=new.rows[kept], cells=values, std=new.std if new.std is None else new.std[kept]
    )


def _markers(old: pl.Series) -> list[str]:
    texts = old.drop_nulls().unique().sort().to_list() if old.dtype == pl.String else []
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
