"""CSV and TSV. Polars reads the regular ones, and Python's reader the others."""

import contextlib
import csv
import io
import re
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cure_torch._core.encodings import decode
from cure_torch._core.notices import warn
from cure_torch._tables.files.table import (
    HEADER_WITHIN,
    NO_HEADER,
    Row,
    Table,
    TableLayout,
    find_header,
    no_such_column,
    split_rows,
)

_DELIMITERS = ",;\t|"
_TOP = 1 << 22  # Characters in which the header is sought.

# What a spreadsheet would run. A sign alone, as in "-3" or "+ve", can call nothing.
_FORMULA = r"(?s)^\s*([=@].|[+-].*[(|!])"
# With a leading zero or more digits than a float holds, a number is an identifier, and stays text.
_WHOLE = r"-?(0|[1-9][0-9]{0,14})"


def read(path: Path, content: bytes, layout: TableLayout) -> Table:
    key = layout.key
    text, encoding = decode(path, content, layout.encoding, key or "")
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    top, seen = text[:_TOP], []
    likeliest = layout.delimiter or max(_DELIMITERS, key=partial(_regularity, top))
    for delimiter in _DELIMITERS if key else likeliest:
        rows = _top_rows(top, delimiter)
        if (header := find_header(rows, layout)) is not None:
            break
        seen += rows[:10]
    else:
        raise no_such_column(path, key, seen, "" if top.isascii() else " and --encoding")

    is_spaced = all(cell.startswith(" ") for cell in rows[header][1:])
    is_same = encoding == "utf-8" and text.isascii()
    table = None
    if not is_spaced and not re.search("\r(?!\n)", top):
        data = content if is_same else text.encode()
        table = _read_regular(path, data, delimiter, rows[: header + 1])
    table = table or _read_any(path, _reader(text, delimiter, True, is_spaced), header)
    newline = "\r\n" if "\r\n" in top else "\n"
    return replace(table, delimiter=delimiter, encoding=encoding, newline=newline)


def _top_rows(top: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with contextlib.suppress(csv.Error):
        rows.extend(islice(_reader(top, delimiter, strict=False), HEADER_WITHIN))
    return rows


def _regularity(top: str, delimiter: str) -> tuple[int, int]:
    """Return how many rows this delimiter cuts into one number of cells, and that number."""
    widths = Counter(len(row) for row in _top_rows(top, delimiter) if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _reader(text: str, delimiter: str, strict: bool, is_spaced: bool = False) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, strict=strict, skipinitialspace=is_spaced)


def _read_regular(path: Path, data: bytes, delimiter: str, top: list[Row]) -> Table | None:
    """Read a file with polars, or return None unless each line below the header is one record."""
    width, first = len(top[-1]), len(top)
    try:
        frame = pl.read_csv(
            b"\n" + data,  # Polars would take a start such as "x^" for that of a compressed file.
            has_header=False,
            separator=delimiter,
            skip_lines=first + 1,
            schema={str(place): pl.String for place in range(width)},
        )
    except pl.exceptions.PolarsError:
        return None
    lines = np.count_nonzero(np.frombuffer(data, np.uint8)[:-1] == ord("\n")) + 1
    if len(frame) != lines - first or any("\n" in cell for row in top for cell in row):
        return None
    blank = frame.filter(pl.nth(0).fill_null("").str.strip_chars() == "")
    if len(blank.filter(pl.all_horizontal(pl.all().fill_null("").str.strip_chars() == ""))):
        return None
    rows = np.arange(first, first + len(frame))
    return Table(path, first - 1, frame.get_columns(), rows, dict(enumerate(top)))


def _read_any(path: Path, reader: Any, header: int) -> Table:
    try:
        rows = list(reader)
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} has broken quotes ({error})") from None
    numbers, others = split_rows(rows, header)
    cells = zip_longest(rows[header], *(rows[number] for number in numbers))
    columns = [pl.Series(column[1:], dtype=pl.String).replace("", None) for column in cells]
    while len(columns) > len(rows[header]) and not columns[-1].count():
        columns.pop()  # Some rows end with a delimiter.
    return Table(path, header, columns, numbers, others)


def with_numbers(table: Table, decimal: str) -> Table:
    """Give each column of a text table that holds only plain numbers a numeric type."""
    return replace(table, columns=[_typed(column, decimal) for column in table.columns])


def _typed(column: pl.Series, decimal: str) -> pl.Series:
    if column.dtype != pl.String:
        return column
    texts = column.str.strip_chars().replace("", None)
    if texts.count() and texts.str.contains(f"^{_WHOLE}$").all():
        return texts.cast(pl.Int64)
    number = rf"^({_WHOLE}([{decimal}]\d*)?|-?[{decimal}]\d+)([eE][-+]?\d\d?)?$"
    if texts.count() and texts.str.contains(number).all():
        return texts.str.replace(",", ".").cast(pl.Float64)
    return column


def delimiter_for(table: Table, suffix: str) -> str:
    if table.delimiter and suffix in map(str.lower, table.path.suffixes[-2:]):
        return table.delimiter
    return "\t" if suffix == ".tsv" else ","


def write(table: Table, suffix: str, decimal: str) -> bytes:
    """Write a text table.

    Cells from a text file are unchanged, and no other text becomes a formula.
    """
    delimiter, columns = delimiter_for(table, suffix), {}
    for place, column in enumerate(table.columns):
        if not table.delimiter or place in table.added:
            column = _as_text(column, decimal)
        elif (new := table.changed.get(place)) is not None:
            column = column.clone().scatter(new, _as_text(column[new], decimal))
        columns[str(place)] = column
    frame = pl.DataFrame(columns)

    # Each of the other rows follows the records above it. The last entry flushes the rest.
    content, written = io.BytesIO(), 0
    for row, cells in [*sorted(table.others.items()), (np.inf, None)]:
        before = int(table.rows.searchsorted(row))
        if before > written:
            frame[written:before].write_csv(
                content, include_header=False, separator=delimiter, line_terminator=table.newline
            )
        written = before
        if row == table.header and cells is not None:  # Every record has all the columns.
            cells = [*cells, *[""] * (len(columns) - len(cells))]
        if cells is not None and row != NO_HEADER:
            content.write(_line(table, cells, delimiter).encode())
    if table.encoding == "utf-8":
        return content.getvalue()
    return content.getvalue().decode().encode(table.encoding)


def _line(table: Table, cells: Row, delimiter: str) -> str:
    if not table.delimiter:
        cells = [f"'{c}" if isinstance(c, str) and re.match(_FORMULA, c) else c for c in cells]
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator=table.newline).writerow(cells)
    return line.getvalue()


def _as_text(column: pl.Series, decimal: str) -> pl.Series:
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.replace(".", decimal, literal=True)
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        texts = [None if cell is None else str(cell) for cell in column.to_list()]
        column = pl.Series(texts, dtype=pl.String)
    if column.dtype.is_integer() or column.dtype == pl.Boolean:
        return column.cast(pl.String)
    column = column.cast(pl.String)
    risky = column.str.contains(_FORMULA).arg_true()
    if not len(risky):
        return column
    warn(
        f"{len(risky)} cells such as {column[risky[0]]!r} got a leading apostrophe, so that a "
        "spreadsheet will not run them as formulas."
    )
    return column.clone().scatter(risky, "'" + column[risky])
