"""Looks at numbers before they are trusted as measurements, in grids and tables alike.

Some numbers are not quantities: markers of missing values such as -9999, codes of classes, angles,
and sets of indicators. Averaging them gives values that cannot occur.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[Any]

FULL_TURN = 360.0

_LOWEST_INTEGERS = (-32_768, -32_767, -(2**31), 1 - 2**31)  # netCDF fills with the second of each.
_HIGHEST_INTEGERS = (32_767, 65_535, 2**31 - 1, 2**32 - 1)
_HUGE = 1e20  # The smallest of the huge markers, which climate models use.
_HUGE_MARKERS = (9.96921e36, 3.4e38, 1.797e308)  # netCDF's default, and the limits of floats.
# How far a marker must lie from the other values, in units of their range. Conventional markers
# such as -9999 need less evidence than 999, which is also a price, or than any other number.
_FAR_IF_STRONG, _FAR_IF_WEAK, _FAR_IF_UNCONVENTIONAL = 1, 3, 10
_FEWEST_OTHERS = 10  # The range of fewer distinct values says too little about an outlier.
_FEWEST_REPEATS = 3

_CODE_WORDS = {"code", "class", "category", "type", "zip", "zipcode", "postcode", "postal", "fips"}
_COUNT_WORDS = {"size", "count", "number", "n", "num", "lines", "total", "rank", "age"}
_ANGLE_WORDS = {"direction", "dir", "wd", "wdir", "winddir", "bearing", "heading", "azimuth"}
_ANGLE_WORDS |= {"aspect", "course", "angle", "yaw", "hue", "phase", "deg"}
_MOST_CODES = 30
_ROWS_FOR_EACH_CODE = 10  # With so many rows for each value, no other value is likely to exist.
_FEWEST_COMPLETE_ROWS = 10


class Markers(NamedTuple):
    """The values that seem to stand for "missing", by how sure that is."""

    certain: list[float]
    suspected: list[float]


class IndicatorSet(NamedTuple):
    """Columns of 0 and 1, of which no row has two ones. If it is `complete`, each row has one."""

    columns: list[int]
    complete: bool


def may_hold_marker(values: Numbers) -> bool:
    """Return whether the lowest or the highest value is a conventional marker. This is cheap."""
    ends = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
    return any(np.isinf(end) or _is_strong(end) or _is_weak(end) for end in ends if end == end)


def find_markers(values: Numbers) -> Markers:
    """Return the values that lie alone at either end, far from all others, as markers do."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    numbers = distinct.astype(float)
    # Markers are set aside from both ends first, so that one does not hide another.
    first, last = 0, len(numbers) - 1
    while first <= last and (_is_strong(numbers[first]) or _is_weak(numbers[first])):
        first += 1
    while last >= first and (_is_strong(numbers[last]) or _is_weak(numbers[last])):
        last -= 1
    others, markers = numbers[first : last + 1], Markers([], [])
    for value in (*numbers[:first].tolist(), *numbers[last + 1 :].tolist()):
        distance = _distance(value, others)
        # Only negative nines among values that are never negative need not be far from them.
        is_alone_below_zero = value < 0 and len(others) > 0 and others[0] >= 0
        if _is_strong(value) and distance > _FAR_IF_STRONG:
            markers.certain.append(value)
        elif len(others) >= _FEWEST_OTHERS and (distance > _FAR_IF_WEAK or is_alone_below_zero):
            markers.suspected.append(value)
    if len(others) > _FEWEST_OTHERS:
        for end, rest in ((first, others[1:]), (last, others[:-1])):
            if (
                counts[end] >= _FEWEST_REPEATS
                and _distance(numbers[end], rest) > _FAR_IF_UNCONVENTIONAL
            ):
                markers.suspected.append(float(numbers[end]))
    return markers


def are_angles(name: str, values: Numbers) -> bool:
    """Return whether values are directions in degrees that reach around the circle."""
    known = values[np.isfinite(values)]
    if not (len(known) and _words(name) & _ANGLE_WORDS):
        return False
    lowest, highest = known.min(), known.max()
    start = 0 if lowest >= 0 else -FULL_TURN / 2
    return bool(start <= lowest <= highest <= start + FULL_TURN and highest - lowest > 270)


def are_codes(name: str, values: Numbers) -> bool:
    """Return whether whole numbers name classes, so that what lies between them cannot occur."""
    known = values[np.isfinite(values)]
    distinct, counts = np.unique(known, return_counts=True)
    if len(distinct) < 2 or not _are_whole(distinct) or 2 * len(distinct) > len(known):
        return False
    steps = np.diff(distinct)
    if _words(name) & _CODE_WORDS and not _words(name) & _COUNT_WORDS:
        return len(distinct) > 2 or steps[0] > 1
    is_exhausted = len(known) >= _ROWS_FOR_EACH_CODE * len(distinct) and counts.min() > 1
    return bool(is_exhausted and len(distinct) <= _MOST_CODES and np.median(steps) > 1)


def is_class_map(plane: Numbers) -> bool:
    """Return whether (H, W) values form patches of a few whole numbers, with jumps between them."""
    distinct = np.unique(plane[np.isfinite(plane)])
    if not (2 < len(distinct) <= _MOST_CODES and _are_whole(distinct)):
        return False
    ranks = np.where(np.isfinite(plane), distinct.searchsorted(plane), np.nan)
    steps = abs(np.concatenate([np.diff(ranks, axis=axis).ravel() for axis in (0, 1)]))
    equal, to_the_next, further = (steps == 0).sum(), (steps == 1).sum(), (steps > 1).sum()
    # A quantity passes through the values in between, so that it seldom skips one.
    return bool(equal > 2 * (to_the_next + further) and 4 * further > to_the_next)


def find_indicator_sets(names: Sequence[str], columns: Sequence[Numbers]) -> list[IndicatorSet]:
    """Return the sets of columns that encode one category together, as one-hot columns do."""
    binary = [number for number, column in enumerate(columns) if _is_binary(column)]
    by_prefix = defaultdict(list)
    for number in binary:
        by_prefix[re.sub(r"[^_=:.]*$", "", names[number])].append(number)
    by_prefix.pop("", None)
    found = [
        indicators
        for group in by_prefix.values()
        if (indicators := _as_indicator_set(group, columns))
    ]
    taken = {number for indicators in found for number in indicators.columns}
    for group in _exclusive_groups([number for number in binary if number not in taken], columns):
        if (indicators := _as_indicator_set(group, columns)) and indicators.complete:
            found.append(indicators)
    return found


def _is_strong(value: float) -> bool:
    """Return whether a value is a marker by convention, and hardly ever a measurement."""
    if abs(value) < _HUGE * 0.99:
        return value in _LOWEST_INTEGERS or (value < -900 and _is_all_nines(value))
    nearest_power = 10.0 ** round(np.log10(min(abs(value), 1e308)))
    is_a_power = abs(abs(value) / nearest_power - 1) < 1e-6
    return is_a_power or any(abs(abs(value) / huge - 1) < 1e-2 for huge in _HUGE_MARKERS)


def _is_weak(value: float) -> bool:
    return value in _HIGHEST_INTEGERS or (90 < abs(value) < _HUGE and _is_all_nines(value))


def _is_all_nines(value: float) -> bool:
    return (
        re.fullmatch(r"9+(\.9+)?", f"{abs(value):.7g}" if value % 1 else f"{abs(value):.0f}")
        is not None
    )


def _distance(value: float, others: Numbers) -> float:
    """Return how far a value lies from sorted others, in units of their range."""
    if not len(others) or others[0] == others[-1]:
        return np.inf
    lowest, highest = float(others[0]) / 2, float(others[-1]) / 2  # Halves cannot overflow.
    return max(lowest - value / 2, value / 2 - highest) / max(highest - lowest, 1e-300)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _are_whole(values: Numbers) -> bool:
    return bool((values == np.round(values)).all())


def _is_binary(column: Numbers) -> bool:
    zeros, ones = np.count_nonzero(column == 0), np.count_nonzero(column == 1)
    return bool(zeros and ones and zeros + ones == np.count_nonzero(~np.isnan(column)))


def _exclusive_groups(numbers: list[int], columns: Sequence[Numbers]) -> Iterator[list[int]]:
    """Gather columns, in their order, into groups within which no row has two ones."""
    while numbers:
        group, has_one = list[int](), np.zeros(len(columns[0]), bool)
        for number in numbers:
            if not (has_one & (columns[number] == 1)).any():
                group.append(number)
                has_one |= columns[number] == 1
        yield group
        numbers = [number for number in numbers if number not in group]


def _as_indicator_set(group: list[int], columns: Sequence[Numbers]) -> IndicatorSet | None:
    block = np.stack([columns[number] for number in group], 1)
    if len(group) < 2 or np.nansum(block, 1).max() > 1:
        return None
    sums = block.sum(1)
    if (sums == 1).sum() >= _FEWEST_COMPLETE_ROWS and not (sums == 0).any():
        return IndicatorSet(group, complete=True)
    # Rare flags miss each other by chance. Unrelated ones would have met in this many rows.
    shares = np.nanmean(block, 0)
    meetings = len(block) * (shares.sum() ** 2 - (shares**2).sum()) / 2
    return IndicatorSet(group, complete=False) if meetings > 5 else None
