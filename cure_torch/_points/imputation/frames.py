"""The imputer for frames, which the function, the estimator and the command share."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
import torch

from cure_torch._core.progress import Advance
from cure_torch._core.screening import IndicatorSet, are_angles, are_codes, find_indicator_sets
from cure_torch._points.imputation.coded import CodedImputer, Prediction
from cure_torch._points.imputation.coding import CategoryCode
from cure_torch._points.imputation.columns import FillableColumn, Role
from cure_torch._points.imputation.frame_adapters import NewCells, PolarsAdapter
from cure_torch._points.imputation.indicators import choose_indicators
from cure_torch._tables.columns.encoder import name_order
from cure_torch._tables.columns.kinds import Reading

_REASONS = {"text": "is free text", "vector": "holds vectors"}
_GUESSES = {
    "code": "seems to hold codes, so it is filled with codes that occur in it. To choose which "
    "columns do, pass --categorical to cure impute",
    "angle": "seems to hold angles in degrees, so it is filled around the circle",
}


class FrameImputer(NamedTuple):
    """Imputes a frame. The `indicator_sets` refer to its `columns` by their numbers."""

    columns: list[FillableColumn]
    coded: CodedImputer
    indicator_sets: list[IndicatorSet]

    @classmethod
    def fit(
        cls,
        adapter: PolarsAdapter,
        readings: list[Reading],
        device: torch.device,
        seed: int,
        advance: Advance,
        codes: Collection[int] | None = None,
    ) -> Self:
        """Fit to a frame. `codes` are the places of its columns of codes, if they are stated."""
        places = [place for place, reading in enumerate(readings) if not why_left_alone(reading)]
        # In the order of their names, so that moving a column changes no result.
        places.sort(key=lambda place: name_order(readings[place].name))
        columns = []
        for place in places:
            role = _role(readings[place], None if codes is None else place in codes)
            series, cell = adapter.columns[place], partial(adapter.cell, place)
            columns.append(FillableColumn.fit(place, series, readings[place], role, cell))

        values = [column.read(adapter.columns[column.place]) for column in columns]
        angles = [number for number, column in enumerate(columns) if column.role == "angle"]
        names = [readings[place].name for place in places]
        indicator_sets = find_indicator_sets(names, list(map(_as_numbers, columns, values)))
        return cls(columns, CodedImputer.fit(values, device, seed, advance, angles), indicator_sets)

    def fill(
        self, adapter: PolarsAdapter, advance: Advance, markers: bool = False
    ) -> list[NewCells]:
        """Return the new cells of each column with gaps.

        With `markers`, cells like "n/a" are gaps too.
        """
        values = [column.read(adapter.columns[column.place]) for column in self.columns]
        predictions, new_cells = list(self.coded.predict(values, advance)), []
        for indicators in self.indicator_sets:
            self._reconcile(indicators, values, predictions)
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

    def guesses(
        self, adapter: PolarsAdapter, new_cells: list[NewCells]
    ) -> Iterator[tuple[str, str]]:
        """Yield the role and a sentence for each filled column of numbers that is no quantity."""
        filled = {new.place for new in new_cells}
        for column in self.columns:
            if column.role and column.place in filled:
                name = adapter.columns[column.place].name
                yield column.role, f"Column {name!r} {_GUESSES[column.role]}."
        for indicators in self.indicator_sets:
            places = sorted(self.columns[number].place for number in indicators.columns)
            if filled.intersection(places):
                first, last = (adapter.columns[place].name for place in (places[0], places[-1]))
                yield (
                    "indicator",
                    (
                        f"The {len(places)} columns from {first!r} to {last!r} seem to be one-hot "
                        "indicators, so no row is given a second 1 among them."
                    ),
                )

    def _reconcile(
        self, indicators: IndicatorSet, values: list[Any], predictions: list[Prediction]
    ) -> None:
        """Change the predictions for a set of indicators, so that they agree with each other."""
        numbers = indicators.columns
        known = np.stack(
            [_as_numbers(self.columns[number], values[number]) for number in numbers], 1
        )
        chances = np.stack([predictions[number].mean for number in numbers], 1)
        chosen = choose_indicators(known, chances, indicators.complete).astype(int)
        for number, column in zip(numbers, chosen.T, strict=True):
            predictions[number] = predictions[number]._replace(values=column)

    def to_state(self) -> dict[str, Any]:
        return {
            "columns": [column._asdict() for column in self.columns],
            "coded": self.coded.to_state(),
            "indicator_sets": [tuple(indicators) for indicators in self.indicator_sets],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], device: torch.device) -> Self:
        columns = [FillableColumn(**column) for column in state["columns"]]
        sets = [IndicatorSet(*indicators) for indicators in state.get("indicator_sets", ())]
        return cls(columns, CodedImputer.from_state(state["coded"], device), sets)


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


def _role(reading: Reading, holds_codes: bool | None) -> Role:
    if reading.kind != "number":
        return ""
    values = reading.values.to_numpy()
    if not holds_codes and are_angles(reading.name, values):
        return "angle"
    is_guessed = holds_codes is None and are_codes(reading.name, values)
    return "code" if holds_codes or is_guessed else ""


def _as_numbers(column: FillableColumn, values: Any) -> np.ndarray:
    """Return a column's quantities or booleans as floats. Those of any other column are NaN."""
    if column.kind == "boolean":
        return np.asarray(values.cast(pl.Float64).to_numpy())
    return values if column.kind == "number" and not column.role else np.full(len(values), np.nan)
