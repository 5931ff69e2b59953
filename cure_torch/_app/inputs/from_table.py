"""A table's columns as features."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cure_torch._app.inputs.label_column import read_classes, read_values
from cure_torch._app.inputs.sentences import sentence_model
from cure_torch._app.inputs.source import LabelInput, earlier_results
from cure_torch._core.notices import warn
from cure_torch._core.screening import find_markers
from cure_torch._tables.columns import cells
from cure_torch._tables.columns.encoder import Encoder, is_prose
from cure_torch._tables.columns.kinds import Reading, ambiguous_cells, decimal_mark, read_columns
from cure_torch._tables.files.table import Table, listing

_PLURALS = {
    "number": "numbers",
    "boolean": "yes or no",
    "date": "dates",
    "category": "categories",
    "text": "text",
    "vector": "vectors",
}
_PATTERN_CELLS = 10  # So many numbers with three digits after the mark are no accident.


class TableOptions(NamedTuple):
    """The flags of `cure label` that say how a table is read."""

    column: str
    ignore: list[str]
    unlabelled: list[str]
    regression: bool = False
    decimal: str | None = None
    scale: str = "auto"
    model: str | None = None
    device: str | None = None


def from_table(table: Table, options: TableOptions) -> LabelInput:
    labels, readings, mark = read_cells(table, options)
    _warn_of_a_total(readings)
    _warn_of_markers(readings)
    embed = sentence_model(options.model, options.device, [r for r in readings if is_prose(r)])
    encoder = Encoder.fit(readings, options.scale, embed)
    notes = _describe(readings, encoder)
    features = encoder.encode(readings)
    return LabelInput(features, labels, "", table, encoder.is_table, readings, mark, notes)


def read_cells(table: Table, options: TableOptions) -> tuple[np.ndarray, list[Reading], str]:
    """Return the labels, the other columns, and the decimal mark."""
    label, names = table.find(options.column), table.names
    places = usable_places(table, options.ignore, label, *earlier_results(table).values())
    mark = options.decimal or find_mark(table, [*places, label] if options.regression else places)
    if options.regression:
        label_mark = options.decimal or decimal_mark([table.columns[label]]) or mark
        labels: np.ndarray = read_values(table, label, options.unlabelled, label_mark)
    else:
        labels = read_classes(table, label, options.unlabelled)
    columns = [table.columns[place].alias(names[place]) for place in places]
    return labels, read_columns(columns, options.decimal, mark), mark


def places_named(table: Table, flags: list[str]) -> list[int]:
    """Return the places of the columns that a repeated flag names, with commas between them."""
    names = table.names
    parts = [part for flag in flags for part in ([flag] if flag in names else flag.split(","))]
    return [table.find(part) for part in parts if part]


def usable_places(table: Table, ignore: list[str], *others: int) -> list[int]:
    """Return the places of the named columns, but for those to ignore and some `others`."""
    excluded = {*others, *places_named(table, ignore)}
    places = [place for place in _named_places(table) if place not in excluded]
    if not places:
        raise ValueError(f"{table.path} has no feature columns")
    return places


def _named_places(table: Table) -> list[int]:
    names = table.names
    named = [place for place, name in enumerate(names) if name]
    for place in (place for place, name in enumerate(names) if not name):
        filled = (table.columns[place].cast(pl.String).str.strip_chars() != "").arg_true()
        # In a text file, a stray delimiter may have moved the row's cells to the wrong columns.
        if len(filled) and table.delimiter and place > max(named, default=0):
            raise ValueError(
                f"{table.where(filled[0], place)}: the row has more cells than the header. Put "
                "quotes around any cell that holds the delimiter, or give the column a name."
            )
        if len(filled):
            warn(
                f"In {table.path}, column {place + 1} has no name, so it is not used as a feature."
            )
    return named


def find_mark(table: Table, places: list[int]) -> str:
    if mark := decimal_mark([table.columns[place] for place in places]):
        return mark
    for place in (place for place in places if table.columns[place].dtype == pl.String):
        doubtful = ambiguous_cells(table.columns[place])
        # Dollars and pounds have a decimal point, and only semicolons cast doubt on one.
        doubtful = doubtful.filter(~doubtful.str.contains("[$£]"))
        if table.delimiter != ";":
            doubtful = doubtful.filter(doubtful.str.contains(","))
        if not len(doubtful):
            continue
        cell = doubtful[0]
        doubt = f"{table.where((table.columns[place] == cell).arg_true()[0], place)}: {cell!r}"
        if len(table.rows) < _PATTERN_CELLS:
            raise ValueError(
                f"{doubt} is ambiguous. Pass --decimal . or --decimal , to say which is the "
                "decimal mark."
            )
        mark = "," if table.delimiter == ";" and "," in cell else "."
        value = cells.numbers(doubtful[:1], mark)[0]
        warn(f"{doubt} is read as {value:g}. If that is wrong, pass --decimal.")
        return mark
    return "."


def _warn_of_a_total(readings: list[Reading]) -> None:
    numbers = [reading.values for reading in readings if reading.kind == "number"]
    if not numbers or len(numbers[0]) <= 3:
        return
    totals = np.array([values[:-1].sum() for values in numbers], float)
    lasts = np.array([values[-1] for values in numbers], float)
    if totals.any() and np.allclose(lasts, totals, rtol=1e-4, atol=0):
        warn("The last row is the sum of the others. If it is a total, delete it.")


def _warn_of_markers(readings: list[Reading]) -> None:
    for reading in (reading for reading in readings if reading.kind == "number"):
        markers = find_markers(reading.values.to_numpy())
        for value in markers.certain + markers.suspected:
            warn(
                f"In column {reading.name!r}, {value:.7g} lies far from the other values, but is "
                "used as data. If it means missing, empty those cells or pass --ignore."
            )


def describe_kinds(readings: list[Reading]) -> list[str]:
    lines = []
    for kind, plural in _PLURALS.items():
        if names := [reading.name for reading in readings if reading.kind == kind]:
            lines.append(f"Columns read as {plural}: {listing(names)}")
    return lines


def _describe(readings: list[Reading], encoder: Encoder) -> list[str]:
    """Return what was made of each column, in a few lines."""
    lines = describe_kinds(readings)
    if encoder.remark:
        lines.append(f"The numbers were standardised, because {encoder.remark}. See --scale.")
    remarks = [
        (reading.kind, f"{reading.name!r} {reading.remark}")
        for reading in readings
        if reading.remark
    ]
    if left_out := [text for kind, text in remarks if kind == "left out"]:
        lines.append(f"Columns left out: {listing(left_out, 6)}")
    if unread := [text for kind, text in remarks if kind != "left out"]:
        lines.append(f"Cells taken for gaps: {listing(unread, 6)}")
    return lines
