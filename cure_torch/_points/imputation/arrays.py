"""The imputer for (n, d) arrays, all of whose columns are numbers."""

from typing import Any, NamedTuple, Self

import numpy as np
import torch

from cure_torch._core.progress import Advance
from cure_torch._points.imputation.coded import CodedImputer


class ArrayImputer(NamedTuple):
    """Imputes an array. `places` lists the columns that have at least one known value."""

    places: list[int]
    coded: CodedImputer

    @classmethod
    def fit(cls, values: np.ndarray, device: torch.device, seed: int, advance: Advance) -> Self:
        places = np.flatnonzero(np.isfinite(values).any(0)).tolist()
        return cls(places, CodedImputer.fit(_columns(values, places), device, seed, advance))

    def fill(self, values: np.ndarray, advance: Advance) -> tuple[np.ndarray, np.ndarray]:
        """Return a copy with its NaNs filled, and the deviations."""
        filled, missing = values.copy(), np.isnan(values)
        std = np.where(missing, np.nan, 0)
        predictions = self.coded.predict(_columns(values, self.places), advance)
        for place, found in zip(self.places, predictions, strict=True):
            assert found.std is not None
            np.copyto(filled[:, place], found.values, "same_kind", missing[:, place])
            np.copyto(std[:, place], found.std, where=missing[:, place])
        return filled, std

    def to_state(self) -> dict[str, Any]:
        return {"places": self.places, "coded": self.coded.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any], device: torch.device) -> Self:
        return cls(state["places"], CodedImputer.from_state(state["coded"], device))


def _columns(values: np.ndarray, places: list[int]) -> list[np.ndarray]:
    return [values[:, place].astype(float) for place in places]
