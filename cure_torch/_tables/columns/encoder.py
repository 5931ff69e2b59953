"""The encoder of data frames, which the functions, the estimators and the command share."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from cure_torch._core.notices import warn
from cure_torch._tables.columns.codes import (
    Category,
    Embed,
    Matrix,
    PlainNumber,
    StandardNumber,
    Text,
    Vector,
)
from cure_torch._tables.columns.features import swamping
from cure_torch._tables.columns.frames import columns_of
from cure_torch._tables.columns.kinds import Kind, Reading, decimal_mark, read_as, read_columns

_UNLIKE = 10  # If one column spans this many times as much as others, they are not of one kind.
_TABLE_WIDTHS = range(4, 64)  # Fewer like columns are coordinates, and more are pixels or spectra.
_PROSE_WORDS = 6
_LEAST_VARIANCE = 4.0  # In all. With less, the linear model's penalty would flatten it.

Code = PlainNumber | StandardNumber | Category | Text | Vector


class Column(NamedTuple):
    """How one column of a frame is read and coded.

    place: Its number in the frame.
    kind: What it holds.
    spelling: How its cells are written, as in `Reading`.
    code: Turns its values into features.
    """

    place: int
    kind: Kind
    spelling: str
    code: Code


@dataclass(frozen=True)
class Encoder:
    """Turns frames with the same columns into features. Saved estimators hold one.

    columns: Those that are used.
    is_table: False if they are numbers of one kind, whose plain distance means something.
    remark: Why all numbers were standardised, if their scales were the reason.
    """

    columns: list[Column]
    is_table: bool
    remark: str

    @classmethod
    def fit(cls, readings: list[Reading], scale: str = "auto", embed: Embed | None = None) -> Self:
        """Fit to parsed columns.

        `scale` is "auto", "standard" or "none", and `embed` encodes prose.
        """
        # In the order of their names, so that moving a column changes no result.
        places = sorted(range(len(readings)), key=lambda place: name_order(readings[place].name))
        used = {place: readings[place] for place in places if readings[place].kind != "left out"}
        if not used:
            reasons = ", ".join(f"{reading.name!r} {reading.remark}" for reading in readings[:5])
            raise ValueError(f"There is no column that can serve as a feature: {reasons}.")

        numbers = [reading for reading in used.values() if reading.kind == "number"]
        remark = _unlike_scales(numbers)
        if remark and scale == "none":
            warn(
                f"{remark}, and will swamp it in the distances. Pass --scale standard to prevent "
                "that."
            )
        alike = len(numbers) == len(used) and not remark and scale != "standard"
        common = None
        if alike or scale == "none":
            variances = [np.var(reading.values.drop_nulls().to_numpy()) for reading in numbers]
            common = float(np.sqrt(np.mean(variances or [1]))) or 1.0

        columns = [
            Column(place, reading.kind, reading.spelling, _fit_code(reading, common, embed))
            for place, reading in used.items()
        ]
        is_table = not alike or len(used) in _TABLE_WIDTHS
        is_table &= any(reading.kind != "vector" for reading in used.values())
        return cls(columns, is_table, remark if scale == "auto" else "")

    def encode(self, readings: list[Reading]) -> Matrix:
        """Return the features of the columns that it was fitted to."""
        return self._stack([readings[column.place].values for column in self.columns])

    def transform(self, frame: Any) -> Matrix:
        """Return the features of another frame, whose columns are in the same order."""
        series = columns_of(frame)
        return self._stack(
            [read_as(series[column.place], column.kind, column.spelling) for column in self.columns]
        )

    def _stack(self, values: list[pl.Series]) -> Matrix:
        blocks = [column.code(series) for column, series in zip(self.columns, values, strict=True)]
        matrix = np.hstack(blocks)
        matrix *= np.sqrt(max(1, _LEAST_VARIANCE / len(blocks)))
        return matrix


def encode_frame(frame: Any) -> tuple[Encoder, Matrix, list[Reading]]:
    """Fit an encoder to a frame, and encode it."""
    columns = columns_of(frame)
    if not columns or not len(columns[0]):
        raise ValueError("The frame of features is empty.")
    readings = read_columns(columns, None, decimal_mark(columns) or ".")
    encoder = Encoder.fit(readings)
    return encoder, encoder.encode(readings), readings


def is_prose(reading: Reading) -> bool:
    if reading.kind != "text":
        return False
    return bool(
        np.mean(reading.values.drop_nulls().str.count_matches(" ").to_numpy()) >= _PROSE_WORDS
    )


def name_order(name: str) -> tuple[int, str]:
    letters = re.sub(r"[\W_]", "", name).casefold()
    return len(letters), letters


def _unlike_scales(numbers: list[Reading]) -> str:
    ranges = np.array([np.ptp(reading.values.drop_nulls().to_numpy()) for reading in numbers])
    wide, narrow, ratio = swamping(ranges)
    if ratio <= _UNLIKE:
        return ""
    return f"{numbers[wide].name!r} spans {ratio:,.0f} times as much as {numbers[narrow].name!r}"


def _fit_code(reading: Reading, common_scale: float | None, embed: Embed | None) -> Code:
    if reading.kind == "vector":
        return Vector.fit(reading.values)
    if reading.kind == "text":
        return Text.fit(reading.values, embed if is_prose(reading) else None)
    if reading.kind == "category":
        return Category.fit(reading.values)
    if reading.kind == "boolean":
        return _flag(reading)
    if reading.kind == "number" and common_scale is not None:
        return PlainNumber(float(np.median(reading.values.drop_nulls().to_numpy())), common_scale)
    return StandardNumber.fit(reading.values)


def _flag(reading: Reading) -> PlainNumber:
    """True and false lie as far apart as two categories. A gap lies between them."""
    is_tick = reading.values.min() == reading.values.max()
    return PlainNumber(1 - reading.values.drop_nulls()[0] if is_tick else 0.5, 1 / np.sqrt(2))
