"""A table's cells as numbers, in either convention for the decimal mark."""

import math
import re
import warnings
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cure_torch._files.tables import Table, is_blank

Matrix = NDArray[np.float64]

_SWAMPING = 10  # A column this many times wider than others decides the distances alone.
_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def feature_columns(table: Table, excluded: set[int]) -> list[int]:
    """The columns that are features: not excluded, and not both nameless and empty."""
    columns = []
    for column in sorted(set(range(table.width)) - excluded):
        filled = next((r for r in table.records if not is_blank(table.cell(r, column))), None)
        if table.names[column]:
            columns.append(column)
        elif filled is not None and column > max(i for i, name in enumerate(table.names) if name):
            raise ValueError(
                f"{table.place(filled, column)}: the row has more cells than the header"
            )
        elif filled is not None:
            warnings.warn(f"column {column + 1} has no name, so it is not a feature", stacklevel=1)
    if not columns:
        raise ValueError(f"{table.path} has no feature columns")
    return columns


def read_numbers(table: Table, columns: list[int], decimal: str | None) -> tuple[Matrix, str]:
    """The records' numbers, and the decimal mark in use."""
    decimal = decimal or _find_decimal(table, columns)
    numbers = np.empty((len(table.records), len(columns)))
    for at, row in enumerate(table.records):
        numbers[at] = [_number(table.cell(row, column), decimal) for column in columns]
    if len(faults := np.argwhere(~np.isfinite(numbers))):
        row, column = table.records[faults[0, 0]], columns[faults[0, 1]]
        cell = table.cell(row, column)
        found = "the cell is empty" if is_blank(cell) else f"{cell!r} is not a finite number"
        raise ValueError(f"{table.place(row, column)}: {found}. Mend it, or --ignore the column")
    return numbers, decimal


def _number(cell: Any, decimal: str) -> float:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float | Decimal) else math.nan
    text = cell.translate(_SPELLINGS).strip()
    if not _NUMBER[decimal].fullmatch(text):
        return {"true": 1, "false": 0}.get(text.lower(), math.nan)
    for grouping in " '" + ("," if decimal == "." else "."):
        text = text.replace(grouping, "")
    return float(text.replace(",", "."))


def _find_decimal(table: Table, columns: list[int]) -> str:
    """The mark of the first cell that reads one way only. "1,234" reads both ways."""
    doubtful = None
    for row in table.records:
        for column in columns:
            cell = table.cell(row, column)
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                continue
            marks = [mark for mark in _NUMBER if math.isfinite(_number(cell, mark))]
            if len(marks) == 1:
                return marks[0]
            # Only where semicolons hint at decimal commas is "1.234" in doubt too.
            if marks and doubtful is None and ("," in cell or table.delimiter == ";"):
                doubtful = f"{table.place(row, column)}: {cell!r}"
    if doubtful:
        raise ValueError(f"{doubtful} is ambiguous; pass --decimal . or --decimal ,")
    return "."


def warn_of_bookkeeping(numbers: Matrix, names: list[str]) -> None:
    """Row numbers and totals read as data, but seldom are."""
    for column, name in zip(numbers.T, names, strict=True):
        if len(column) > 10 and (np.diff(column) == 1).all():
            warnings.warn(
                f"column {name!r} counts the rows; --ignore it if it is an ID", stacklevel=1
            )
    total = numbers[:-1].sum(0)
    if len(numbers) > 3 and total.any() and np.allclose(numbers[-1], total, rtol=1e-4, atol=0):
        warnings.warn(
            "the last row is the sum of the others; delete it if it is a total", stacklevel=1
        )


def balance(numbers: Matrix, names: list[str], scale: str) -> Matrix:
    """Standardise the columns: always, never, or (for "auto") if some would swamp the rest."""
    ranges = np.ptp(numbers, axis=0)
    varying = np.flatnonzero(ranges)
    if len(varying) > 1 and scale != "standard":
        # Among many like columns, such as pixels, a few that hardly vary are no reason to rescale.
        by_range = varying[ranges[varying].argsort(kind="stable")]
        narrow, wide = by_range[len(varying) // 10], by_range[-1]
        if (ratio := ranges[wide] / ranges[narrow]) > _SWAMPING:
            scale = "standard" if scale == "auto" else scale
            outcome = "so all were standardised" if scale == "standard" else "and will swamp it"
            warnings.warn(
                f"column {names[wide]!r} spans {ratio:,.0f} times as much as {names[narrow]!r}, "
                f"{outcome} (see --scale)",
                stacklevel=1,
            )
    if scale != "standard":
        return numbers
    return np.asarray((numbers - numbers.mean(0)) / np.where(ranges > 0, numbers.std(0), 1))
