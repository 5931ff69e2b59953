"""Accepts pandas and polars frames, without importing a library that the user has not."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import polars


def is_frame(data: object) -> bool:
    kinds = [
        getattr(sys.modules.get(library), name, None)
        for library, name in (
            ("pandas", "DataFrame"),
            ("polars", "DataFrame"),
            ("polars", "LazyFrame"),
        )
    ]
    return any(kind is not None and isinstance(data, kind) for kind in kinds)


def holds_only_numbers(frame: Any) -> bool:
    """Return whether every cell of a frame holds a finite number or a boolean."""
    array = np.asarray(frame)
    return array.dtype.kind in "biuf" and bool(np.isfinite(array).all())


def columns_of(frame: Any) -> list["polars.Series"]:
    """Return the columns of a frame, or of an (n, d) array."""
    import polars

    if isinstance(frame, polars.DataFrame | polars.LazyFrame):
        return frame.lazy().collect().get_columns()
    if is_frame(frame):
        return [_from_pandas(column).alias(str(name)) for name, column in frame.items()]
    array = np.asarray(frame)
    if array.ndim != 2:
        raise ValueError(f"features must have shape (n, d), got {array.shape}")
    return [_from_numpy(column).alias(str(number)) for number, column in enumerate(array.T)]


def _from_pandas(column: Any) -> "polars.Series":
    """Convert a pandas column. Polars' own conversion refuses a column of mixed objects."""
    import polars

    if hasattr(column, "sparse"):
        column = column.sparse.to_dense()
    kind = column.dtype.kind
    if kind in "biuf":
        numbers = polars.Series(column.to_numpy(np.float64, na_value=np.nan), nan_to_null=True)
        return numbers.cast(polars.Boolean) if kind == "b" else numbers
    if kind in "mM" and hasattr(column.dtype, "pyarrow_dtype"):
        return polars.Series(column.array.__arrow_array__())
    if kind in "mM":
        return polars.Series(column.to_numpy(f"{kind}8[us]"))
    texts = _from_numpy(column.to_numpy(object, na_value=None))
    return texts.cast(polars.Categorical) if column.dtype.name == "category" else texts


def _from_numpy(column: np.ndarray) -> "polars.Series":
    import polars

    if column.dtype.kind in "biuf":
        return polars.Series(column)
    if (vectors := _as_vectors(column.tolist())) is not None:
        return vectors
    texts = [None if _is_gap(cell) else str(cell) for cell in column.tolist()]
    return polars.Series(texts, dtype=polars.String)


def _is_gap(cell: Any) -> bool:
    return cell is None or (not hasattr(cell, "__len__") and bool(cell != cell))


def _as_vectors(cells: list[Any]) -> "polars.Series | None":
    """Return arrays, lists or tensors of numbers as a column of lists, if all cells are such."""
    import polars

    first = next((cell for cell in cells if not _is_gap(cell)), "")
    if not (isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0):
        return None
    try:
        vectors = [np.asarray([] if _is_gap(cell) else cell, float).ravel() for cell in cells]
    except (TypeError, ValueError):
        return None
    return polars.Series([vector.tolist() for vector in vectors], dtype=polars.List(polars.Float64))
