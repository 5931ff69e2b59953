"""Keeps the filled cells of one-hot columns consistent: no row gets two ones."""

import numpy as np


def choose_indicators(known: np.ndarray, chances: np.ndarray, complete: bool) -> np.ndarray:
    """Return the zeros and ones of a set of k indicators, for n rows.

    known: (n, k), with NaN in the gaps.
    chances: (n, k), how likely each gap is to be a one.
    complete: Every row has a one, so that "none of them" is no choice.
    """
    is_gap = np.isnan(known)
    chances = np.where(is_gap, chances, -np.inf)
    needs_a_one = is_gap.any(1) & ~(known == 1).any(1)
    if not complete:
        needs_a_one &= chances.max(1) > 1 - chances.sum(1, where=is_gap)
    chosen = np.nan_to_num(known)
    chosen[needs_a_one, chances.argmax(1)[needs_a_one]] = 1
    return chosen
