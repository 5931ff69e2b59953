"""Finds the feature columns that leak the label."""

import numpy as np
from numpy.typing import NDArray

from cure_torch._core.notices import warn
from cure_torch._tables.columns.kinds import Reading

_LEAST_LABELS, _LEAST_PER_CLASS = 10, 3  # With fewer, a column can match by chance.


def warn_of_leaks(readings: list[Reading], codes: NDArray[np.int64]) -> None:
    """Name each column that has one value for each class. `codes` is -1 for an unlabelled row."""
    rows = np.flatnonzero(codes >= 0)
    classes = len(np.unique(codes[rows]))
    if classes < 2 or len(rows) < max(_LEAST_LABELS, _LEAST_PER_CLASS * classes):
        return
    for reading in readings:
        if reading.kind == "left out" or (given := reading.values[rows]).n_unique() != classes:
            continue
        levels = given.rank("dense").fill_null(0).to_numpy()
        if np.unique([levels, codes[rows]], axis=1).shape[1] == classes:
            warn(
                f"The column {reading.name!r} gives the label away: it has one value for each "
                "class. If it was made from the label, drop it, or name it in --ignore."
            )
