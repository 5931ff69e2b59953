"""Imputes columns that have been parsed: numbers as arrays, and categories as normalised text."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from cure_torch._core.progress import Advance, share_of
from cure_torch._points.imputation.coding import AngleCode, CategoryCode, NumberCode
from cure_torch._points.imputation.model import RowModel

Code = NumberCode | AngleCode | CategoryCode

_WIDEST = 1024  # The Gaussian costs the cube of the width, so wider tables are filled in parts.


class Prediction(NamedTuple):
    """A column's prediction for every row.

    values: A number, or the number of a level.
    std: The standard deviation of a number's error.
    mean: The expected number. For a boolean, that is the chance that it is true.
    """

    values: np.ndarray
    std: np.ndarray | None
    mean: np.ndarray


class CodedImputer(NamedTuple):
    """Imputes encoded columns. Each model serves a run of adjacent columns."""

    codes: list[Code]
    models: list[RowModel]

    @classmethod
    def fit(
        cls,
        columns: list[Any],
        device: torch.device,
        seed: int,
        advance: Advance,
        angles: Collection[int] = (),
    ) -> Self:
        """Fit to columns that each have at least one known value. Some may hold `angles`."""
        codes: list[Code] = []
        for number, column in enumerate(columns):
            if not isinstance(column, np.ndarray):
                codes.append(CategoryCode.fit(column))
            else:
                codes.append(AngleCode.fit(column) if number in angles else NumberCode.fit(column))
        imputer, parts = cls(codes, []), list(_parts(codes))
        for part in parts:
            widths = [code.width for code in codes[part]]
            owners = np.repeat(np.arange(len(widths)), widths)
            are_numbers = np.repeat(
                [not isinstance(code, CategoryCode) for code in codes[part]], widths
            )
            # A column of ranks only helps to predict the others.
            are_numbers &= np.diff(owners, prepend=-1) > 0
            rows, *flags = (
                torch.from_numpy(array).to(device)
                for array in (imputer._encode(columns, part), owners, are_numbers)
            )
            model = RowModel.fit(rows, flags[0], flags[1], seed, share_of(advance, 1 / len(parts)))
            imputer.models.append(model)
        return imputer

    def predict(self, columns: list[Any], advance: Advance) -> Iterator[Prediction]:
        for part, model in zip(_parts(self.codes), self.models, strict=True):
            rows = torch.from_numpy(self._encode(columns, part)).to(model.rows.device)
            found = model.predict(rows, share_of(advance, 1 / len(self.models)))
            filled, std = (tensor.cpu().numpy() for tensor in found)
            first = 0
            for code in self.codes[part]:
                block, block_std = (array[:, first : first + code.width] for array in (filled, std))
                values = code.decode(block)
                if isinstance(code, CategoryCode):
                    yield Prediction(values, None, code.chance_of_second(block))
                else:
                    yield Prediction(values, code.std(block, block_std), values)
                first += code.width

    def known_range(self, number: int) -> tuple[float, ...]:
        """Return the lowest and the highest known value of a column, if it holds quantities."""
        code = self.codes[number]
        return (code.lowest, code.highest) if isinstance(code, NumberCode) else ()

    def _encode(self, columns: list[Any], part: slice) -> np.ndarray:
        pairs = zip(self.codes[part], columns[part], strict=True)
        return np.hstack([code.encode(column) for code, column in pairs], dtype=float)

    def to_state(self) -> dict[str, Any]:
        codes = [code._asdict() for code in self.codes]
        return {"codes": codes, "models": [model.to_state() for model in self.models]}

    @classmethod
    def from_state(cls, state: dict[str, Any], device: torch.device) -> Self:
        kinds: Any = {kind._fields: kind for kind in (NumberCode, AngleCode, CategoryCode)}
        codes = [kinds[tuple(code)](**code) for code in state["codes"]]
        return cls(codes, [RowModel.from_state(model, device) for model in state["models"]])


def _parts(codes: list[Code]) -> Iterator[slice]:
    """Cut the columns into runs of about equal width."""
    ends = np.cumsum([0, *(code.width for code in codes)])
    count = -(-ends[-1] // _WIDEST)
    cuts = ends.searchsorted(np.linspace(0, ends[-1], count + 1)).tolist()
    return map(slice, cuts[:-1], cuts[1:])
