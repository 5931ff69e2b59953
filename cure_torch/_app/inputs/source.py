"""The input of `cure label`: points with their labels, which also writes the output file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cure_torch._tables.columns.kinds import Reading
from cure_torch._tables.files import arrays
from cure_torch._tables.files.formats import write_table
from cure_torch._tables.files.table import Table

ADDED = ("predicted_label", "confidence", "given", "label_next", "suspect")

Named = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class LabelInput:
    """What `cure label` works on.

    labels: Text with "" for no label; or numbers with `unlabelled` or NaN for it.
    table: One record for each point.
    is_table, readings: What the encoder made of a table's columns.
    decimal: The table's decimal mark.
    notes: Lines for the user, on how the input was read.
    failures: The files that were left out, and why.
    """

    features: Any
    labels: NDArray[Any]
    unlabelled: Any
    table: Table
    is_table: bool = False
    readings: list[Reading] = field(default_factory=list)
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def given(self) -> NDArray[np.bool_]:
        """Return which rows have a label, or all their tags."""
        is_nan = self.labels != self.labels
        given = (self.labels != self.unlabelled) & ~is_nan
        return np.all(given.reshape(len(given), -1), axis=1)

    def name(self, records: list[int]) -> str:
        """Return some records' file names or row numbers, by which the user can find them."""
        if self.table.names == ["file"]:
            return ", ".join(self.table.columns[0][records])
        numbers = records if self.table.names == ["row"] else self.table.rows[records] + 1
        return "rows " + ", ".join(map(str, numbers))

    def write(self, result: Named, path: Path) -> None:
        """Write the output file. `result` has at least `labels` and `reached`."""
        if path.suffix.lower() in arrays.SUFFIXES:
            named = result | {"given": self.given()}
            if self.table.names == ["file"]:
                named["files"] = np.array(self.table.columns[0].to_list())
            path.write_bytes(arrays.encode_arrays(named, path.suffix))
            return

        table, earlier = self.table, earlier_results(self.table)
        columns = self._columns(result)
        for name in ADDED:
            if name in columns or name in earlier:
                empty = pl.Series([None] * len(table.rows), dtype=pl.Int64)
                column = columns.get(name, empty)
                table = table.with_column(column.alias(name), earlier.get(name))
        write_table(table, path, self.decimal)

    def _columns(self, result: Named) -> dict[str, pl.Series]:
        labels = result["labels"]
        if labels.ndim == 2:
            labels = np.array([" ".join(map(str, np.flatnonzero(tags == 1))) for tags in labels])
        columns = {
            "predicted_label": pl.Series(labels).set(pl.Series(~result["reached"]), None),
            "given": pl.Series(self.given()),
        }
        if "confidence" in result:
            columns["confidence"] = pl.Series(result["confidence"].round(4))
        for name, key in (("label_next", "next"), ("suspect", "suspect")):
            if key in result:
                ranks = np.zeros(len(labels), np.int64)
                ranks[result[key]] = np.arange(1, len(result[key]) + 1)
                columns[name] = pl.Series(ranks).replace(0, None)
        return columns


def earlier_results(table: Table) -> dict[str, int]:
    """Return the places of the columns that an earlier run added."""
    stems = [re.sub(r"_\d+$", "", name) for name in table.names]
    starts = [place for place, stem in enumerate(stems) if stem == ADDED[0]]
    if not starts:
        return {}
    found = {
        stem: place for place, stem in enumerate(stems) if place >= starts[-1] and stem in ADDED
    }
    # A column of that name with none of the others after it is the user's own.
    return found if len(found) > 1 else {}
