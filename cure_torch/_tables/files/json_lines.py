"""JSON Lines, with one object on each line. Records are written back as read, with new cells."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from cure_torch._core.encodings import decode
from cure_torch._core.notices import warn
from cure_torch._tables.files.table import (
    Table,
    TableLayout,
    distinct,
    find_header,
    no_such_column,
    text_of,
    typed_column,
)


def read(path: Path, content: bytes, layout: TableLayout) -> Table:
    key, records = layout.key, []
    for number, line in enumerate(
        decode(path, content, layout.encoding, key or "")[0].split("\n"), 1
    ):
        if line.strip():
            try:
                records.append(json.loads(line))
            except json.JSONDecodeError as error:
                raise ValueError(f"line {number} is not JSON: {error.msg}") from None
            except RecursionError:
                raise ValueError(f"line {number} is nested too deeply") from None
            if not isinstance(records[-1], dict):
                raise ValueError(f"line {number} is not a JSON object")
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise ValueError("it has no records")
    if key and find_header([names], layout) is None:
        raise no_such_column(path, key, [names])
    columns = [_column([record.get(name) for record in records]).alias(name) for name in names]
    return replace(Table.of(path, columns), original=records)


def _column(cells: list[Any]) -> pl.Series:
    """Return cells as a column.

    Lists and objects become JSON text, which may be read as a vector.
    """
    return typed_column(
        [json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in cells]
    )


def write(table: Table, suffix: str, decimal: str) -> bytes:
    names, count = distinct(table.names), len(table.rows)
    is_as_read = isinstance(table.original, list)
    records = (
        [dict(record) for record in table.original] if is_as_read else [{} for _ in range(count)]
    )
    for place, column in enumerate(table.columns):
        name = names[place]
        if is_as_read and place not in table.added:
            _put_changes(records, column.alias(name), table.changed.get(place, ()))
            continue
        for record, cell in zip(records, _without_infinity(column, name).to_list(), strict=True):
            record[name] = cell
    lines = (json.dumps(record, ensure_ascii=False, default=str) + "\n" for record in records)
    return "".join(lines).encode(errors="backslashreplace")


def _put_changes(records: list[dict[str, Any]], column: pl.Series, rows: Iterable[int]) -> None:
    """Store new cells in the JSON type of the known ones, even if words made the column text."""
    name, rows = column.name, [int(row) for row in rows]
    cells = (record.get(name) for record in records) if rows and column.dtype == pl.String else ()
    typed = {text_of(cell): cell for cell in cells if isinstance(cell, int | float)}
    for row in rows:
        cell = typed.get(column[row], column[row])
        if isinstance(cell, str) and typed and re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", cell):
            cell = float(cell) if "." in cell or "e" in cell else int(cell)
        records[row][name] = cell


def _without_infinity(column: pl.Series, name: str) -> pl.Series:
    if not column.dtype.is_float():
        return column
    if count := column.is_infinite().sum():
        warn(f"JSON has no infinity, so {count} cells of {name!r} are written as null.")
    return column.set(~column.is_finite().fill_null(True), None)
