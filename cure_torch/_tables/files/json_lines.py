"""JSON Lines, with one object on each line. Records are written back as read, with new cells."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from cure_torch._tables.files.encodings import decode
from cure_torch._tables.files.table import (
    Table,
    distinct,
    find_header,
    no_such_column,
    typed_column,
)


def read(path: Path, content: bytes, key: str | None, encoding: str | None) -> Table:
    records = []
    for number, line in enumerate(decode(path, content, encoding, key or "")[0].split("\n"), 1):
        if line.strip():
            try:
                records.append(json.loads(line))
            except json.JSONDecodeError as error:
                raise ValueError(f"line {number} is not JSON: {error.msg}") from None
            if not isinstance(records[-1], dict):
                raise ValueError(f"line {number} is not a JSON object")
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise ValueError("it has no records")
    if key and find_header([names], key) is None:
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
        cells = (column.fill_nan(None) if column.dtype.is_float() else column).to_list()
        rows = (
            table.changed.get(place, ())
            if is_as_read and place not in table.added
            else range(count)
        )
        for row in rows:
            records[row][names[place]] = cells[row]
    lines = (json.dumps(record, ensure_ascii=False, default=str) + "\n" for record in records)
    return "".join(lines).encode(errors="backslashreplace")
