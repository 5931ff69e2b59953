"""Formats new numbers and dates in the way that the known cells of a text column are written."""

import datetime
import re

import numpy as np
import polars as pl

from cure_torch._tables.columns import cells

_SAMPLE = 2000
_NUMBER = r"^\s*[-+(<>~]?(?P<before>\D*?)-?[.,]?\d(?:.*\d)?(?P<after>[^\d)]*?)\)?\s*$"
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")
_EPOCH = datetime.datetime(1970, 1, 1)


def number_pattern(texts: pl.Series, values: np.ndarray, mark: str) -> str:
    """Return a format, such as "${:.2f}", from the texts of some known values."""
    texts = texts.gather_every(len(texts) // _SAMPLE + 1)
    if texts.str.contains(r"\d[eE][-+]?\d").any():
        return "{:.6g}"
    parts = texts.str.extract_groups(_NUMBER).struct.unnest().fill_null("")
    before, after = (re.sub("[{}]", "", affix.mode().sort()[0]) for affix in parts)
    decimals = texts.str.extract(rf"[{mark}](\d+)").str.len_chars().fill_null(0).to_numpy().max()
    # Digits below a millionth of the spread say nothing, however many the known cells have.
    useful = 6 - int(np.log10(np.ptp(values))) if np.ptp(values) else decimals
    grouping = "," if texts.str.contains(r"\d,\d" if mark == "." else r"\d\.\d").any() else ""
    return f"{before}{{:{grouping}.{max(0, min(decimals, useful))}f}}{after}"


def spell_numbers(values: np.ndarray, pattern: str, mark: str) -> list[str]:
    before, digits, after = re.split(r"(\{.*\})", pattern)
    marks = str.maketrans(".,", ".," if mark == "." else ",.")
    texts = (digits.format(value + 0.0).translate(marks) for value in values.tolist())
    return [f"{before}{text}{after}" for text in texts]


def date_pattern(example: str, spelling: str) -> str:
    """Return a format for `strftime`, with the separators, the clock and the zone of an example."""
    day, clock, zone = example.strip(), "", ""
    if match := _CLOCK.search(day):
        day, zone = day[: match.start()], day[match.end() :]
        clock = ("%I" if match[3] else "%H") + ":%M" + (":%S" if match[1] else "")
        clock += (".%f" if match[2] else "") + (" %p" if match[3] else "")
    day = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)\w*,? |(?<=\d)(st|nd|rd|th)\b", "", day)
    codes = iter(spelling.split("-"))
    day = re.sub(r"\d+|[A-Za-z]{3,}", lambda part: next(codes, part[0]), day)
    return day + clock + zone


def spell_dates(days: np.ndarray, pattern: str, spelling: str) -> list[str]:
    def spell(day_numbers: np.ndarray) -> list[str]:
        times = (
            _EPOCH + datetime.timedelta(milliseconds=round(day * 864e5))
            for day in day_numbers.tolist()
        )
        return [time.strftime(pattern) for time in times]

    # A zone in the pattern shifts what is read back.
    shift = cells.days(pl.Series(spell(np.zeros(1))), spelling)[0] or 0
    return spell(days - shift)
