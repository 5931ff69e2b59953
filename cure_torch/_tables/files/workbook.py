"""Excel workbooks. The original is edited, so its other sheets, formulas and formatting stay."""

import datetime
import io
import re
import zipfile
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from cure_torch._core.notices import warn
from cure_torch._core.read_back import Metadata
from cure_torch._tables.files.stored_values import with_stored_values
from cure_torch._tables.files.table import (
    NO_HEADER,
    Row,
    Table,
    TableLayout,
    find_header,
    is_blank,
    no_such_column,
    split_rows,
    text_of,
    typed_column,
)

_MOST_ROWS = 1 << 20
_LONGEST_TEXT = 32_767
_LARGEST_WHOLE = 10**15  # Excel keeps 15 digits.
# Parts of a workbook that openpyxl may not write again, by their names within its archive.
_PARTS = {
    "its charts": r"xl/charts/chart",
    "its pictures": r"xl/media/",
    "its drawings": r"xl/drawings/drawing",
    "its pivot tables": r"xl/pivotTables/",
    "its slicers": r"xl/slicers/",
    "its threaded comments": r"xl/threadedComments/",
    "its data connections": r"xl/connections",
    "its embedded objects": r"xl/embeddings/",
}


class _Original(NamedTuple):
    """A worksheet with its formulas, and the same with their values. Without any, they are one."""

    sheet: Any
    values: Any


def read(path: Path, content: bytes, layout: TableLayout) -> Table:
    book = _load(content, data_only=True)
    seen: list[Row] = []
    sheets = sorted(book.worksheets, key=lambda sheet: sheet is not book.active)
    for sheet in (sheet for sheet in sheets if layout.sheet in (None, sheet.title)):
        rows = _rows(sheet)
        if (header := find_header(rows, layout)) is not None:
            break
        seen += rows[:10]
    else:
        raise no_such_column(path, layout.key, seen)
    numbers, others = split_rows(rows, header)
    merged = _spread_merged_cells(sheet, rows, set(numbers.tolist()))
    cells = zip_longest(rows[header], *(rows[number] for number in numbers))
    columns = [typed_column(column[1:]) for column in cells]

    whole = _load(content, data_only=False)[sheet.title] if _has_formulas(content) else sheet
    formulas = {
        (cell.row - 1, cell.column - 1): sheet[cell.coordinate].value is not None
        for cell in _stored_cells(whole)
        if cell.data_type == "f"
    }
    table = Table(path, header, columns, numbers, others, original=_Original(whole, sheet))
    metadata = _metadata(whole.parent, content) | {"its formulas": len(formulas) or None}
    return replace(table, formulas=formulas, merged=merged, metadata=metadata)


def _load(content: bytes, data_only: bool) -> Any:
    import openpyxl

    try:
        return openpyxl.load_workbook(io.BytesIO(content), data_only=data_only, rich_text=True)
    except Exception as error:  # A damaged file fails in the zip, XML or workbook reader.
        raise ValueError(str(error)) from error


def _stored_cells(sheet: Any) -> list[Any]:
    """Return the cells that a sheet stores. Its public methods would create those between."""
    return list(sheet._cells.values())


def _rows(sheet: Any) -> list[list[Any]]:
    """Return a sheet's rows down to the last value, each as far as its own last value."""
    rows: list[list[Any]] = []
    for cell in _stored_cells(sheet):
        if cell.value is not None:
            rows.extend([] for _ in range(cell.row - len(rows)))
            row = rows[cell.row - 1]
            row.extend([None] * (cell.column - len(row)))
            is_rich_text = isinstance(cell.value, list)
            row[cell.column - 1] = str(cell.value) if is_rich_text else cell.value
    return rows


def _spread_merged_cells(
    sheet: Any, rows: list[list[Any]], records: set[int]
) -> set[tuple[int, int]]:
    """Give the records below a merged cell its value, and return all cells that merging covers."""
    covered = set()
    for area in sheet.merged_cells.ranges:
        first, *others = ((row - 1, column - 1) for row, column in area.cells)
        covered.update(others)
        for row, place in others:
            if place == first[1] and {row, first[0]} <= records and place < len(rows[first[0]]):
                rows[row].extend([None] * (place + 1 - len(rows[row])))
                rows[row][place] = rows[first[0]][place]
    return covered


def _metadata(book: Any, content: bytes) -> Metadata:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.namelist()
    found: Metadata = {
        name: any(re.match(pattern, part) for part in parts) or None
        for name, pattern in _PARTS.items()
    }
    for sheet in book.worksheets:
        found[f"the sheet {sheet.title!r}"] = sorted(map(str, sheet.merged_cells.ranges))
    return found


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)


def sheet_of(table: Table) -> str | None:
    """Return the name of the sheet that a table was read from, if it was."""
    return table.original.sheet.title if isinstance(table.original, _Original) else None


def warn_of_formulas(table: Table) -> None:
    """Say what another format makes of a workbook's formulas."""
    if table.formulas:
        empty = list(table.formulas.values()).count(False)
        never = f"; {empty} were never calculated, and are empty" if empty else ""
        warn(f"{len(table.formulas)} formulas are written as their values{never}")


def write(table: Table, suffix: str, decimal: str) -> bytes:
    import openpyxl

    if table.rows[-1] >= _MOST_ROWS:
        raise ValueError(
            f"An xlsx sheet holds at most {_MOST_ROWS:,} rows. Please write CSV or Parquet."
        )
    is_new = not isinstance(table.original, _Original)
    sheet = openpyxl.Workbook().active if is_new else table.original.sheet
    for row, cells in table.others.items():
        for place, value in enumerate(cells):
            if row != NO_HEADER and (is_new or (row == table.header and place in table.added)):
                _put(table, sheet, row, place, value)
    for place in range(len(table.columns)) if is_new else table.added:
        cells = _as_cells(table.columns[place], table.names[place])
        for row, value in zip(table.rows.tolist(), cells, strict=True):
            _put(table, sheet, row, place, value)
    for place in () if is_new else table.changed:
        _put_changes(table, place)

    content = io.BytesIO()
    sheet.parent.save(content)
    if is_new or sheet is table.original.values:
        return content.getvalue()
    return with_stored_values(content.getvalue(), table.original.values.parent)


def _as_cells(column: pl.Series, name: str) -> list[Any]:
    """Return a column's values. What xlsx would round or refuse becomes text."""
    cells = column.to_list()
    if getattr(column.dtype, "time_zone", None):
        warn(f"xlsx has no time zones, so the times in {name!r} are written as text")
        return [cell and cell.isoformat() for cell in cells]
    is_exact = column.dtype.is_integer() or column.dtype.is_decimal()
    if is_exact and any(
        cell and (abs(cell) >= _LARGEST_WHOLE or _is_rounded(cell)) for cell in cells
    ):
        warn(f"xlsx keeps 15 digits, so the numbers in {name!r} are written as text")
    elif not column.dtype.is_nested():
        return cells
    return [None if cell is None else str(cell) for cell in cells]


def _is_rounded(number: Any) -> bool:
    return type(number)(f"{number:.15g}") != number


def _put_changes(table: Table, place: int) -> None:
    """Write a column's new cells in the type and the number format of its known ones."""
    (sheet, values), column = table.original, table.columns[place]
    known = (values.cell(row + 1, place + 1) for row in table.rows.tolist())
    by_text = {text_of(cell.value): cell for cell in known if not is_blank(cell.value)}
    usual = next((cell for cell in by_text.values() if not isinstance(cell.value, str)), None)
    for record in table.changed[place].tolist():
        row, value = int(table.rows[record]), column[record]
        if isinstance(value, str) and value in by_text:
            value = by_text[value].value
        elif isinstance(value, str) and usual:  # Words among the numbers have made it text.
            value = _like(usual.value, value)
        _put(table, sheet, row, place, value)
        if usual and not isinstance(value, str):
            sheet.cell(row + 1, place + 1).number_format = usual.number_format


def _like(example: Any, text: str) -> Any:
    is_time = isinstance(example, datetime.date | datetime.time)
    try:
        return type(example).fromisoformat(text) if is_time else float(text)
    except ValueError:
        return text


def _put(table: Table, sheet: Any, row: int, place: int, value: Any) -> None:
    from openpyxl.utils.exceptions import IllegalCharacterError

    cell, where = sheet.cell(row + 1, place + 1), f"row {row + 1}, column {place + 1}"
    if isinstance(value, str) and len(value) > _LONGEST_TEXT:
        raise ValueError(
            f"xlsx cannot hold the {len(value):,} characters in {where} ({table.names[place]!r}), "
            "and would cut them; write CSV"
        )
    try:
        cell.value = None if value == "" or value != value else value
    except (IllegalCharacterError, ValueError):
        raise ValueError(f"xlsx cannot hold {value!r}, in {where}; write CSV") from None
    if isinstance(cell.value, str):
        cell.data_type = "s"  # Never a formula.
