"""A table as a file holds it: the records in columns, and the other rows as they stand."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cure_torch._core.notices import warn
from cure_torch._core.read_back import Metadata

HEADER_WITHIN = 100  # Rows of titles and notes that may stand above the header.
NO_HEADER = -1  # The row of the made-up header of a table that has none.

Row = Sequence[Any]

_TYPES: list[tuple[set[type], Any]] = [
    ({int}, pl.Int64),
    ({int, float}, pl.Float64),
    ({bool}, pl.Boolean),
    ({datetime.datetime}, pl.Datetime),
    ({datetime.timedelta}, pl.Duration),
]


class TableLayout(NamedTuple):
    """What is known of a table before it is read. Whatever is None is detected.

    key: The name of a column that the header must have.
    header: The header's row.
    sheet: The name of the workbook's sheet that holds it.
    """

    key: str | None = None
    encoding: str | None = None
    header: int | None = None
    delimiter: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Table:
    """The contents of a table file. Rows are counted from 0 at the top of the file.

    header: The row that names the columns.
    columns: The cells of the records. Those of a text file are all text.
    rows: The row of each record.
    others: The header, titles, empty rows, units and totals, by their row.
    delimiter, encoding, newline: Those of a text file. Other files have no delimiter.
    original: What its format needs in order to write the rest of the file as it was.
    formulas: The rows and places of a workbook's formulas, each with whether it has a value.
    merged: The rows and places of a workbook's cells that a merged cell covers.
    metadata: What the file says besides its cells, which a copy in the same format must keep.
    added: The places of the columns that were not read from the file.
    changed: For the places of other columns, the records whose cells are new.
    """

    path: Path
    header: int
    columns: list[pl.Series]
    rows: NDArray[np.int64]
    others: dict[int, Row]
    delimiter: str | None = None
    encoding: str = "utf-8"
    newline: str = "\n"
    original: Any = None
    formulas: dict[tuple[int, int], bool] = field(default_factory=dict)
    merged: set[tuple[int, int]] = field(default_factory=set)
    metadata: Metadata = field(default_factory=dict)
    added: list[int] = field(default_factory=list)
    changed: dict[int, NDArray[np.int64]] = field(default_factory=dict)

    @classmethod
    def of(cls, path: Path, columns: list[pl.Series]) -> Self:
        """Return a table with nothing but a header and records."""
        names = [column.name for column in columns]
        return cls(path, 0, columns, np.arange(1, len(columns[0]) + 1), {0: names})

    @property
    def names(self) -> list[str]:
        names = [text_of(cell) for cell in self.others[self.header]]
        return names + [""] * (len(self.columns) - len(names))

    def find(self, name: str) -> int:
        """Return the place of the column of this name.

        Letter case and spacing count only if they must.
        """
        names = self.names
        close = [
            place for place, column_name in enumerate(names) if _plain(column_name) == _plain(name)
        ]
        matches = [place for place in close if names[place] == name] or close
        if len(matches) != 1:
            raise ValueError(
                f"{self.path} has {len(matches) or 'no'} columns named {name!r}; "
                f"its columns are {listing(names)}"
            )
        return matches[0]

    def where(self, record: int, place: int) -> str:
        """Return a cell's place, with rows counted as a spreadsheet shows them."""
        name = repr(self.names[place]) if self.names[place] else str(place + 1)
        return f"{self.path}, row {self.rows[record] + 1}, column {name}"

    def record(self, number: int) -> list[Any]:
        return [column[number] for column in self.columns]

    def set_aside(self, records: list[int]) -> Self:
        """Take these rows for notes instead of records."""
        if not records:
            return self
        kept = np.delete(np.arange(len(self.rows)), records)
        others = self.others | {int(self.rows[number]): self.record(number) for number in records}
        columns = [column[kept] for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[kept], others=others)

    def warn_of_notes(self) -> None:
        """Say what a format that holds only records will lack."""
        notes = [row for row, cells in self.others.items() if not all(map(is_blank, cells))]
        if notes := sorted(set(notes) - {self.header}):
            rows = listing([str(row + 1) for row in notes], 6)
            warn(f"The output holds only records, and lacks the titles and notes in rows {rows}.")

    def with_column(self, column: pl.Series, place: int | None) -> Self:
        """Replace the column at `place`, or add one. A name that is taken gets a number."""
        columns, header = list(self.columns), list(self.others[self.header])
        if place is None:
            header += [None] * (len(columns) - len(header))
            header.append(distinct([*self.names, column.name])[-1])
            place = len(columns)
        columns[place : place + 1] = [column]
        others = self.others | {self.header: header}
        return replace(self, columns=columns, others=others, added=[*self.added, place])


def is_blank(cell: Any) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and not cell.strip())


def text_of(cell: Any) -> str:
    """Return a cell as trimmed text.

    A whole number reads the same whether stored as 7 or as 7.0.
    """
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if is_blank(cell) else unicodedata.normalize("NFC", str(cell).strip())


def typed_column(cells: Row) -> pl.Series:
    """Return a column of the cells' own type if they share one, and else of text."""
    found = {type(cell) for cell in cells if cell is not None}
    for types, dtype in _TYPES:
        if found <= types:
            with contextlib.suppress(TypeError, OverflowError):  # An integer may be too long.
                return pl.Series(cells, dtype=dtype)
            break
    texts = [cell if cell is None or isinstance(cell, str) else text_of(cell) for cell in cells]
    return pl.Series(texts, dtype=pl.String)


def distinct(names: list[str]) -> list[str]:
    """Number the repeats of a name, from 2."""
    taken: dict[str, None] = {}
    for name in names:
        unique, number = name, 1
        while unique in taken:
            number += 1
            unique = f"{name}_{number}"
        taken[unique] = None
    return list(taken)


def find_header(rows: Sequence[Row], layout: TableLayout) -> int | None:
    """Return the first row that names the key column among others; without a key, the likeliest."""
    if layout.header is not None:
        return layout.header if layout.header < len(rows) else None
    if (key := layout.key) is None:
        return _likeliest_header([list(map(text_of, row)) for row in rows[:HEADER_WITHIN]])
    for number, row in enumerate(rows[:HEADER_WITHIN]):
        names = [_plain(text_of(cell)) for cell in row]
        if _plain(key) in names and sum(map(bool, names)) > 1:
            return number
    return None


def _likeliest_header(rows: list[list[str]]) -> int | None:
    """Titles and notes fill fewer cells than the header does. It may leave a corner empty."""
    counts = [sum(map(bool, row)) for row in rows]
    if not any(counts):
        return None
    widest = sorted(counts)[-1 - len(counts) // 10]  # A few rows may have stray cells.
    for number, (row, count) in enumerate(zip(rows, counts, strict=True)):
        lacks_corner = count == widest - 1 and not row[0]
        is_all_words = count > max(2, widest / 2) and not any(text[:1].isdigit() for text in row)
        has_wider_words = counts[number + 1 : number + 2] > [count] and not any(
            re.fullmatch(r"[\W\d]*\d[\W\d]*", text) for text in rows[number + 1]
        )
        if count and (count >= widest or lacks_corner or (is_all_words and not has_wider_words)):
            return number
    return None


def split_rows(rows: Sequence[Row], header: int) -> tuple[NDArray[np.int64], dict[int, Row]]:
    """Return the rows of the records, and all others."""
    others = {
        number: row
        for number, row in enumerate(rows)
        if number <= header or all(map(is_blank, row))
    }
    return np.delete(np.arange(len(rows)), list(others)), others


def no_such_column(
    path: Path, key: str | None, top_rows: list[Row], advice: str = ""
) -> ValueError:
    if key is None:
        return ValueError(f"{path} is empty")
    widest = max(top_rows, key=len, default=[])
    return ValueError(
        f"{path} has no column named {key!r}. Its header seems to be "
        f"{listing([text_of(cell) for cell in widest])}. Check --label-column{advice}."
    )


def listing(names: list[str], most: int = 12) -> str:
    text = ", ".join(names[:most]) or "empty"
    return text if len(names) <= most else f"{text} and {len(names) - most} more"


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFC", name)).casefold()
