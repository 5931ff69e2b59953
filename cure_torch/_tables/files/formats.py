"""Tables by their file's extension. A format is a module with `read` and `write`."""

import bz2
import gzip
import lzma
import zlib
from pathlib import Path
from typing import Any

from cure_torch._tables.files import delimited, json_lines, parquet, workbook
from cure_torch._tables.files.notes import without_notes
from cure_torch._tables.files.table import Table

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


def read_table(path: Path, key: str | None, encoding: str | None = None) -> Table:
    """Read a table. Its header is the first row that names the `key` column, if one is given."""
    module, content = FORMATS.get(suffix_of(path), delimited), path.read_bytes()
    try:
        if compressor := _COMPRESSORS.get(path.suffix.lower()):
            content = compressor.decompress(content)
        table: Table = module.read(path, content, key, encoding)
    except (ValueError, OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        if str(path) in str(error):
            raise
        raise ValueError(f"cannot read {path}: {error}") from error
    if not len(table.rows):
        raise ValueError(f"{path} has no rows below its header")
    if module in (parquet, json_lines):
        return table
    return without_notes(table, table.find(key) if key else len(table.columns) - 1)


def encode_table(table: Table, path: Path, decimal: str = ".") -> bytes:
    """Return the content of a file of this name. In text, new numbers get this decimal mark."""
    module = FORMATS[suffix_of(path)]
    if module is not workbook:
        workbook.warn_of_formulas(table)
    if module in (parquet, json_lines):
        table.warn_of_notes()
    content = module.write(table, suffix_of(path), decimal)
    compressor = _COMPRESSORS.get(path.suffix.lower())
    return bytes(compressor.compress(content) if compressor else content)
