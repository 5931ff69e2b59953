"""Tables as people save them: CSV, TSV, xlsx and Parquet, read into rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100  # Rows of titles and notes that may stand above the header.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Table:
    """Every row of a file, titles and empty rows too. `header` is the header's place among them.

    Text files have a `delimiter`. `native` is the worksheet or the data frame of the others.
    """

    path: Path
    rows: list[list[Any]]
    header: int = 0
    delimiter: str | None = None
    encoding: str = "utf-8"
    newline: str = "\n"
    native: Any = None

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows))

    @cached_property
    def names(self) -> list[str]:
        return [text_of(self.cell(self.header, column)) for column in range(self.width)]

    @cached_property
    def records(self) -> list[int]:
        """The places of the rows that hold data."""
        below = range(self.header + 1, len(self.rows))
        return [row for row in below if not all(is_blank(cell) for cell in self.rows[row])]

    def cell(self, row: int, column: int) -> Any:
        return self.rows[row][column] if column < len(self.rows[row]) else None

    def column(self, name: str) -> int:
        """The column of this name; letter case and spacing count only if they must."""
        close = [i for i, own in enumerate(self.names) if _plain(own) == _plain(name)]
        matches = [i for i in close if self.names[i] == name] or close
        if len(matches) != 1:
            raise ValueError(
                f"{self.path} has {len(matches) or 'no'} columns named {name!r}; "
                f"its columns are {_listing(self.names)}"
            )
        return matches[0]

    def place(self, row: int, column: int) -> str:
        """A cell's place, with rows counted as a spreadsheet shows them."""
        name = repr(self.names[column]) if self.names[column] else str(column + 1)
        return f"{self.path}, row {row + 1}, column {name}"


def is_blank(cell: Any) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and not cell.strip())


def text_of(cell: Any) -> str:
    """A cell as trimmed text. A whole number reads the same whether stored as 7 or as 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if is_blank(cell) else unicodedata.normalize("NFC", str(cell).strip())


def read_table(path: Path, key_column: str, encoding: str | None = None) -> Table:
    """Read a table. Its header is the first row that names `key_column` among other columns."""
    suffix = path.suffix.lower()
    content = path.read_bytes()
    try:
        if suffix == ".parquet":
            return _read_parquet(path, content)
        candidates = (
            _worksheets(path, content) if suffix == ".xlsx" else _splits(path, content, encoding)
        )
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise ValueError(f"cannot read {path}: {error}") from error

    for rows, details in candidates:
        if (header := _find_header(rows, key_column)) is not None:
            table = Table(path, rows, header, **details)
            if not table.records:
                raise ValueError(f"{path} has no rows below its header")
            return table
    widest = max((row for rows, _ in candidates for row in rows[:10]), key=len, default=[])
    raise ValueError(
        f"{path} has no column named {key_column!r} (see --label-column); "
        f"its header seems to be {_listing([text_of(cell) for cell in widest])}"
    )


def _find_header(rows: list[list[Any]], key_column: str) -> int | None:
    for number, row in enumerate(rows[:_HEADER_WITHIN]):
        names = [_plain(text_of(cell)) for cell in row]
        if _plain(key_column) in names and sum(map(bool, names)) > 1:
            return number
    return None


def _read_parquet(path: Path, content: bytes) -> Table:
    import polars

    frame = polars.read_parquet(io.BytesIO(content))
    return Table(path, [frame.columns, *map(list, frame.iter_rows())], native=frame)


def _worksheets(path: Path, content: bytes) -> list[tuple[list[list[Any]], dict[str, Any]]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    sheets = sorted(book.worksheets, key=lambda sheet: sheet is not book.active)
    return [([list(row) for row in sheet.values], {"native": sheet}) for sheet in sheets]


def _splits(
    path: Path, content: bytes, encoding: str | None
) -> list[tuple[list[list[Any]], dict[str, Any]]]:
    """The file's rows under each delimiter that occurs near its top."""
    encoding = encoding or _detect_encoding(path, content)
    text = content.decode(encoding).removeprefix("\ufeff")
    details = {"encoding": encoding, "newline": "\r\n" if "\r\n" in text else "\n"}
    splits, errors = [], []
    for delimiter in (d for d in _DELIMITERS if d in text[:65536]):
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
        try:
            splits.append(([*reader], details | {"delimiter": delimiter}))
        except csv.Error as error:
            errors.append(f"line {reader.line_num} has broken quotes ({error})")
    if errors and not any(len(row) > 1 for rows, _ in splits for row in rows[:_HEADER_WITHIN]):
        raise ValueError(errors[0])
    return splits


def _detect_encoding(path: Path, content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        note = (
            f"{path} is not UTF-8, so it is read as Windows-1252; pass --encoding if that is wrong"
        )
        warnings.warn(note, stacklevel=1)
        return "cp1252"
    return "utf-8"


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFC", name)).casefold()


def _listing(names: list[str]) -> str:
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12) or "empty"
