"""The imputer for frames, which the function, the estimator and the command share."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from cure_torch._core.progress import Advance
from cure_torch._points.imputation.coded import CodedImputer
from cure_torch._points.imputation.coding import CategoryCode
from cure_torch._points.imputation.columns import FillableColumn
from cure_torch._points.imputation.frame_adapters import NewCells, PolarsAdapter
from cure_torch._tables.columns.encoder import name_order
from cure_torch._tables.columns.kinds import Reading

_REASONS = {"text": "is free text", "vector": "holds vectors"}


class FrameImputer(NamedTuple):
    columns: list[FillableColumn]
    coded: CodedImputer

    @classmethod
    def fit(
        cls,
        adapter: PolarsAdapter,
        readings: list[Reading],
        device: torch.device,
        seed: int,
        advance: Advance,
    ) -> Self:
        columns = [
            FillableColumn.fit(place, adapter.columns[place], reading, partial(adapter.cell, place))
            for place, reading in enumerate(readings)
            if not why_left_alone(reading)
        ]
        # In the order of their names, so that moving a column changes no result.
        columns.sort(key=lambda column: name_order(readings[column.place].name))
        values = [column.read(adapter.columns[column.place]) for column in columns]
        return cls(columns, CodedImputer.fit(values, device, seed, advance))

    def fill(
        self, adapter: PolarsAdapter, advance: Advance, markers: bool = False
    ) -> list[NewCells]:
        """Return the new cells of each column with gaps.

        With `markers`, cells like "n/a" are gaps too.
        """
        values = [column.read(adapter.columns[column.place]) for column in self.columns]
        predictions, new_cells = self.coded.predict(values, advance), []
        for column, column_values, code, found in zip(
            self.columns, values, self.coded.codes, predictions, strict=True
        ):
            series = adapter.columns[column.place]
            if not len(rows := column.gaps(series, column_values, markers)):
                continue
            example, guesses = next(iter(column.examples.values())), found.values[rows]
            if isinstance(code, CategoryCode):
                cells = [column.examples[code.levels[number]] for number in guesses.tolist()]
                new_cells.append(NewCells(column.place, rows, cells, example, None))
            elif found.std is not None:
                rounded = column.rounded(guesses)
                std = np.hypot(found.std[rows], rounded - guesses)
                spelt = column.as_cells(rounded, series.dtype)
                new_cells.append(NewCells(column.place, rows, spelt, example, std))
        return sorted(new_cells, key=lambda new: new.place)

    def to_state(self) -> dict[str, Any]:
        return {
            "columns": [column._asdict() for column in self.columns],
            "coded": self.coded.to_state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], device: torch.device) -> Self:
        columns = [FillableColumn(**column) for column in state["columns"]]
        return cls(columns, CodedImputer.from_state(state["coded"], device))


def why_left_alone(reading: Reading) -> str:
    """Return why a column is neither filled nor used, or "" if it is both."""
    if reading.kind == "left out":
        return reading.remark
    return _REASONS.get(reading.kind, "") if reading.values.count() else "is empty"


def deviations(adapter: PolarsAdapter, new_cells: list[NewCells]) -> np.ndarray:
    """Return (n, d) floats: 0 for a known cell, and NaN for a level or a gap that is left."""
    std = np.stack(
        [np.where(column.is_null().to_numpy(), np.nan, 0) for column in adapter.columns], 1
    )
    for new in new_cells:
        std[new.rows, new.place] = np.nan if new.std is None else new.std
    return std
