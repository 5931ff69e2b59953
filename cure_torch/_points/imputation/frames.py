"""The imputer for frames, which the function, the estimator and the command share."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from cure_torch._core.progress import Advance
from cure_torch._points.imputation.coded import CodedImputer
from cure_torch._points.imputation.coding import Levels
from cure_torch._points.imputation.columns import Column
from cure_torch._points.imputation.frame_adapters import NewCells, PolarsHolder
from cure_torch._tables.columns.encoder import name_order
from cure_torch._tables.columns.kinds import Reading

_REASONS = {"text": "is free text", "vector": "holds vectors"}


class FrameImputer(NamedTuple):
    columns: list[Column]
    coded: CodedImputer

    @classmethod
    def fit(
        cls,
        holder: PolarsHolder,
        readings: list[Reading],
        device: torch.device,
        seed: int,
        advance: Advance,
    ) -> Self:
        columns = [
            Column.fit(place, holder.columns[place], reading, partial(holder.cell, place))
            for place, reading in enumerate(readings)
            if not why_left_alone(reading)
        ]
        # In the order of their names, so that moving a column changes no result.
        columns.sort(key=lambda column: name_order(readings[column.place].name))
        values = [column.read(holder.columns[column.place]) for column in columns]
        return cls(columns, CodedImputer.fit(values, device, seed, advance))

    def fill(self, holder: PolarsHolder, advance: Advance, markers: bool = False) -> list[NewCells]:
        """Return the new cells of each column that has gaps. `markers` are as in `Column.gaps`."""
        values = [column.read(holder.columns[column.place]) for column in self.columns]
        predictions, news = self.coded.predict(values, advance), []
        for column, own, code, found in zip(
            self.columns, values, self.coded.codes, predictions, strict=True
        ):
            series = holder.columns[column.place]
            if not len(rows := column.gaps(series, own, markers)):
                continue
            example, guesses = next(iter(column.examples.values())), found.values[rows]
            if isinstance(code, Levels):
                cells = [column.examples[code.levels[number]] for number in guesses.tolist()]
                news.append(NewCells(column.place, rows, cells, example, None))
            elif found.std is not None:
                rounded = column.rounded(guesses)
                std = np.hypot(found.std[rows], rounded - guesses)
                spelt = column.as_cells(rounded, series.dtype)
                news.append(NewCells(column.place, rows, spelt, example, std))
        return sorted(news, key=lambda new: new.place)

    def to_state(self) -> dict[str, Any]:
        return {"columns": [own._asdict() for own in self.columns], "coded": self.coded.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any], device: torch.device) -> Self:
        columns = [Column(**own) for own in state["columns"]]
        return cls(columns, CodedImputer.from_state(state["coded"], device))


def why_left_alone(reading: Reading) -> str:
    """Return why a column is neither filled nor used, or "" if it is both."""
    if reading.kind == "left out":
        return reading.remark
    return _REASONS.get(reading.kind, "") if reading.values.count() else "is empty"


def deviations(holder: PolarsHolder, news: list[NewCells]) -> np.ndarray:
    """Return (n, d) floats: 0 for a known cell, and NaN for a level or a gap that is left."""
    std = np.stack([np.where(own.is_null().to_numpy(), np.nan, 0) for own in holder.columns], 1)
    for new in news:
        std[new.rows, new.place] = np.nan if new.std is None else new.std
    return std
