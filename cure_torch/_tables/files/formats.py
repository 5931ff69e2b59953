"""Tables by their file's extension. A format is a module with `read` and `write`."""

import bz2
import gzip
import lzma
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cure_torch._core.notices import warn
from cure_torch._core.read_back import reading_back, warn_of_differences
from cure_torch._tables.files import delimited, json_lines, parquet, workbook
from cure_torch._tables.files.headerless import header_is_a_record, without_header
from cure_torch._tables.files.notes import without_notes
from cure_torch._tables.files.read_back import compare_tables
from cure_torch._tables.files.table import NO_HEADER, Table, TableLayout

FORMATS = {
    ".csv": delimited,
    ".tsv": delimited,
    ".txt": delimited,
    ".xlsx": workbook,
    ".parquet": parquet,
    ".jsonl": json_lines,
    ".ndjson": json_lines,
}
_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}


def suffix_of(path: Path) -> str:
    """Return the extension that names the format: ".csv" for "a.csv.gz" too."""
    return (path.with_suffix("") if path.suffix.lower() in _COMPRESSORS else path).suffix.lower()


def check_is_table(name: str, path: Path, other_suffixes: tuple[str, ...] = ()) -> None:
    if suffix_of(path) not in FORMATS and path.suffix.lower() not in other_suffixes:
        raise ValueError(
            f"{name} must end in one of {', '.join([*FORMATS, *other_suffixes])}; got {path}. For "
            f"a compressed table, add one of {', '.join(_COMPRESSORS)}."
        )


def read_table(
    path: Path, key: str | None, encoding: str | None = None, has_header: bool | None = None
) -> Table:
    """Read a table. Its header is the first row that names the `key` column, if one is given.

    has_header: Whether a text file or a sheet has a header. By default, that is detected.
    """
    table = _read(path, TableLayout(key, encoding))
    has_named_columns = _module(path) in (parquet, json_lines)
    if key is None and not has_named_columns:
        if has_header is None and header_is_a_record(table):
            warn(
                f"{path} seems to have no header, so its first row is read as a record. If that "
                "row names the columns, pass --header."
            )
            has_header = False
        table = without_header(table) if has_header is False else table
    if not len(table.rows):
        raise ValueError(f"{path} has no rows below its header")
    if has_named_columns:
        return table
    return without_notes(table, table.find(key) if key else len(table.others[table.header]) - 1)


def write_table(table: Table, path: Path, decimal: str = ".") -> None:
    """Write a table, and check it by reading it back. In text, new numbers get this mark."""
    module = _module(path)
    if module is not workbook:
        workbook.warn_of_formulas(table)
    if module in (parquet, json_lines):
        table.warn_of_notes()
    if table.delimiter and module is not delimited:
        table = delimited.with_numbers(table, decimal)
    content = module.write(table, suffix_of(path), decimal)
    compressor = _COMPRESSORS.get(path.suffix.lower())
    path.write_bytes(compressor.compress(content) if compressor else content)
    _read_back(table, path, decimal)


def _module(path: Path) -> Any:
    return FORMATS.get(suffix_of(path), delimited)


def _read(path: Path, layout: TableLayout) -> Table:
    content = path.read_bytes()
    try:
        if compressor := _COMPRESSORS.get(path.suffix.lower()):
            content = compressor.decompress(content)
        table: Table = _module(path).read(path, content, layout)
    except (ValueError, OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        if str(path) in str(error):
            raise
        raise ValueError(f"cannot read {path}: {error}") from error
    return table


def _read_back(table: Table, path: Path, decimal: str) -> None:
    module = _module(path)
    with reading_back(path):
        if module in (parquet, json_lines):
            found, rows = _read(path, TableLayout(encoding="utf-8")), np.arange(len(table.rows)) + 1
            meant = replace(table, others={table.header: table.names})
        else:
            header = int(table.rows[0]) if table.header == NO_HEADER else table.header
            delimiter = delimited.delimiter_for(table, suffix_of(path))
            layout = TableLayout(None, table.encoding, header, delimiter, workbook.sheet_of(table))
            found = _read(path, layout)
            found = without_header(found) if table.header == NO_HEADER else found
            meant, rows = table, table.rows
        compare_tables(meant, found, rows, decimal)
    if module is _module(table.path):
        warn_of_differences(table.metadata, found.metadata)
