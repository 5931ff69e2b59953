"""Parquet, through Arrow. A copy keeps the types and the metadata, such as the index of pandas."""

import io
from dataclasses import replace
from pathlib import Path

import polars as pl

from cure_torch._tables.files.table import Table, distinct, find_header, no_such_column


def read(path: Path, content: bytes, key: str | None, encoding: str | None) -> Table:
    import pyarrow.parquet

    try:
        original = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content)).read()
        columns = [
            pl.Series(*name_and_column)
            for name_and_column in zip(original.column_names, original.columns, strict=True)
        ]
    except (
        pyarrow.ArrowException,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
    ) as error:
        raise ValueError(str(error)) from error
    if not columns or (key and find_header([original.column_names], key) is None):
        raise no_such_column(path, key, [original.column_names])
    return replace(Table.of(path, columns), original=original)


def write(table: Table, suffix: str, decimal: str) -> bytes:
    import pyarrow.parquet

    content, names, result = io.BytesIO(), distinct(table.names), table.original
    if not isinstance(result, pyarrow.Table):
        pl.DataFrame(dict(zip(names, table.columns, strict=True))).write_parquet(content)
        return content.getvalue()
    for place in table.changed:
        field = result.field(place)
        result = result.set_column(place, field, table.columns[place].to_arrow().cast(field.type))
    for place in table.added:
        if place < result.num_columns:
            result = result.remove_column(place)
        result = result.add_column(place, names[place], table.columns[place].to_arrow())
    pyarrow.parquet.write_table(result, content, compression="zstd")
    return content.getvalue()
