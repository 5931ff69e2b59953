"""Parquet, through Arrow. A copy keeps the types and the metadata, such as the index of pandas."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from cure_torch._core.read_back import Metadata
from cure_torch._tables.files.table import Table, TableLayout, distinct, find_header, no_such_column


def read(path: Path, content: bytes, layout: TableLayout) -> Table:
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
    if not columns or (layout.key and find_header([original.column_names], layout) is None):
        raise no_such_column(path, layout.key, [original.column_names])
    return replace(Table.of(path, columns), original=original, metadata=_metadata(original))


def _metadata(table: Any) -> Metadata:
    found: Metadata = {
        f"its metadata {key.decode(errors='replace')!r}": value
        for key, value in (table.schema.metadata or {}).items()
    }
    for field, column in zip(table.schema, table.columns, strict=True):
        found[f"the type of column {field.name!r}"] = str(field.type)
        if getattr(field.type, "ordered", False):
            order = column.combine_chunks().dictionary.to_pylist()
            found[f"the order of the categories in {field.name!r}"] = order
    return found


def write(table: Table, suffix: str, decimal: str) -> bytes:
    import pyarrow.parquet

    content, names, result = io.BytesIO(), distinct(table.names), table.original
    if not isinstance(result, pyarrow.Table):
        pl.DataFrame(dict(zip(names, table.columns, strict=True))).write_parquet(content)
        return content.getvalue()
    for place in table.changed:
        column = _like(result.column(place), table.columns[place].to_arrow())
        result = result.set_column(place, result.field(place), column)
    for place in table.added:
        if place < result.num_columns:
            result = result.remove_column(place)
        result = result.add_column(place, names[place], table.columns[place].to_arrow())
    pyarrow.parquet.write_table(result, content, compression="zstd")
    return content.getvalue()


def _like(old: Any, new: Any) -> Any:
    """Return a new Arrow column in the type of the old one, with its categories in their order."""
    import pyarrow.compute

    if not pyarrow.types.is_dictionary(old.type):
        return new.cast(old.type)
    categories = old.combine_chunks().dictionary
    indices = pyarrow.compute.index_in(new.cast(categories.type), categories)
    indices = indices.cast(old.type.index_type)
    return pyarrow.DictionaryArray.from_arrays(indices, categories, ordered=old.type.ordered)
