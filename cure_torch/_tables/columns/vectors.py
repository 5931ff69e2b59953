"""Columns whose cells are vectors, such as embeddings: arrays, lists, or those written as text."""

import polars as pl

_SHORTEST_BARE = 4  # Without brackets, fewer numbers may be a date, a version or one number.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BRACKETED = r"(?s)^\s*(?:\w*\()?\s*[\[({]+([^\[\](){}]*)[\])}]"


def read_vectors(column: pl.Series) -> pl.Series | None:
    """Return the cells as arrays of one length, with null for a gap; or None if they are not."""
    if column.dtype == pl.String:
        if not _are_written_vectors(column):
            return None
        inner = column.str.extract(_BRACKETED).fill_null(column)
        column = inner.str.extract_all(rf"(?i){_NUMBER}|nan|inf")
    elif not (isinstance(column.dtype, pl.List | pl.Array) and _holds_numbers(column.dtype)):
        return None
    lists = column.cast(pl.List(pl.Float64), strict=False)
    lengths = lists.list.len().replace(0, None)
    if lengths.drop_nulls().n_unique() != 1:
        return None
    rows = pl.int_range(len(lists), eager=True).set(lengths.is_null(), None)
    return lists.gather(rows).list.to_array(lengths.drop_nulls()[0])


def _holds_numbers(dtype: pl.List | pl.Array) -> bool:
    return dtype.inner.is_numeric() or dtype.inner == pl.Boolean


def _are_written_vectors(column: pl.Series) -> bool:
    sample = column.drop_nulls().head(200)
    sample = sample.filter(sample.str.contains(r"\d"))
    if not len(sample):
        return False
    inner = sample.str.extract(_BRACKETED)
    if inner.str.contains(rf"^\s*{_NUMBER}[\s,].*\s\.\.\.,?\s").any():
        raise ValueError(
            f"The vectors in column {column.name!r} were cut short with '...' when they were "
            "saved. Save them as lists, or in Parquet."
        )
    number = rf"(?i:{_NUMBER}|nan|-?inf)"
    is_bracketed = inner.str.contains(rf"^\s*{number}(?:[\s,;]+{number})+[\s,]*$")
    is_bracketed &= ~sample.str.contains(r"^\s*\([\d,. ]*\d,\d[\d,.]*\)")  # An accountant's minus.
    is_bare = sample.str.contains(rf"^\s*{number}(?:[\s,;]+{number}){{{_SHORTEST_BARE - 1},}}\s*$")
    is_bare &= sample.str.count_matches(r"\.") > 1
    return bool((is_bracketed.fill_null(False) | is_bare).all())
