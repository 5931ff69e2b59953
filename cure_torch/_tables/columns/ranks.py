"""The ranks of a column's values, stored at a few knots so that new values can be ranked too."""

import numpy as np

_KNOTS = 256  # Interpolating between this many knots misplaces a rank by under 0.4% of the rows.


def ranks_at_knots(sorted_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return distinct values at even quantiles, and their ranks. Tied values get their mid-rank."""
    positions = np.linspace(0, len(sorted_values) - 1, _KNOTS).astype(int)
    knots = np.unique(sorted_values[positions])
    below = sorted_values.searchsorted(knots)
    not_above = sorted_values.searchsorted(knots, "right")
    return knots, (below + not_above) / 2
