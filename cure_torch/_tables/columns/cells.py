"""Parses cells, as people type them, into words, numbers or dates. Other cells become null."""

import re
from collections.abc import Callable

import polars as pl

GAPS = ("", "-", "--", "–", "—", ".", "?", "??", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>")  # noqa: RUF001
NO_VALUE = (*GAPS, "none", "missing", "unknown", "nd")
# A laboratory's words for a reading below its detection limit. That is not a missing value.
UNDETECTED = ("nd", "n.d.", "not detected", "bdl", "<dl", "<lod", "<loq")
NO_NUMBER = (*NO_VALUE, *UNDETECTED, "inf", "-inf", "infinity", "-infinity")
TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

_ERROR = r"^#(div/0!|n/a|name\?|null!|num!|ref!|value!|#+)$"
_MONEY = r"(?:[a-z]{0,2}\p{Sc}|usd|eur|gbp|chf|jpy|cny|inr)"
_UNIT = r"[\p{L}\p{Sc}%°][\p{L}/.]{0,5}[23]?"
_DAYS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%b-%d-%Y", "%d-%B-%Y", "%B-%d-%Y")
_SHORT_DAYS = ("%d-%m-%y", "%m-%d-%y", "%d-%b-%y", "%Y-%m", "%m-%Y", "%b-%Y", "%B-%Y")
_TIME = (
    r"(?:^|[ t])(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([+-]\d\d):?(\d\d)?)?$"
)
_DAY = 86_400

# A date's spelling is one of these, with dashes for any separator. "" is a time with no day.
DATE_SPELLINGS = (*_DAYS, *_SHORT_DAYS, "")
# Dates that are written as one number, such as 20210314, by their numbers of digits.
DIGIT_SPELLINGS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def words(column: pl.Series) -> pl.Series:
    """Return the text in a normal form, whatever its letter case, spacing and stored accents."""

    def tidy(texts: pl.Series) -> pl.Series:
        texts = texts.str.normalize("NFKC").str.to_lowercase()
        texts = texts.str.replace_all(r"[\s\p{Cc}]+", " ").str.strip_chars()
        texts = texts.str.replace(r"(\p{L}{2})\.$", "$1")
        return texts.set(texts.is_in(GAPS) | texts.str.contains(_ERROR), None)

    return _once_each(column.cast(pl.String), tidy)


def numbers(column: pl.Series, mark: str) -> pl.Series:
    """Parse finite numbers.

    Text may have this decimal mark, thousands marks, a currency or a unit.
    """
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        values = column.cast(pl.Float64)
    else:
        texts = column.cast(pl.String)
        values = texts.cast(pl.Float64, strict=False)
        unread = values.is_null() & texts.is_not_null()
        if mark == ",":
            unread |= texts.str.contains(".", literal=True).fill_null(False)
        if unread.any():
            rows = unread.arg_true()
            values.scatter(rows, _once_each(texts[rows], lambda cells: _spelt_numbers(cells, mark)))
    return values if values.is_finite().all() else values.set(~values.is_finite(), None)


def _spelt_numbers(texts: pl.Series, mark: str) -> pl.Series:
    texts = words(texts).str.replace_all("\u2212", "-").str.replace_all("\u2019", "'")
    texts = texts.str.replace(r"^\((.*)\)$", "-$1")  # An accountant's minus.
    texts = texts.str.replace(r"^([\d.,]+)-$", "-$1")  # Some business software puts it last.
    parts = texts.str.extract_groups(_number_pattern(mark)).struct.unnest()
    grouping = "," if mark == "." else "."
    digits = parts["digits"].str.replace_all(f"[ '{grouping}]", "").str.replace(",", ".")
    values = (parts["sign"] + digits).cast(pl.Float64, strict=False)
    return values.fill_null(texts.replace_strict(TRUTHS, default=None, return_dtype=pl.Float64))


def _number_pattern(mark: str) -> str:
    grouping = "," if mark == "." else "."
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} ']\d{{2,3}})*[{grouping} ']\d{{3}}|\d+)"
    digits = rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    return rf"^[<>~]? ?(?P<sign>[+-]?){_MONEY}? ?(?P<digits>{digits}) ?(?P<unit>{_UNIT})?$"


def units(texts: pl.Series, mark: str) -> list[str]:
    """Return the distinct units that follow the numbers in tidy text."""
    parts = texts.str.extract_groups(_number_pattern(mark)).struct.unnest()
    return parts["unit"].drop_nulls().str.strip_chars_end("s.").unique().sort().to_list()


def days(column: pl.Series, spelling: str) -> pl.Series:
    """Parse dates, times and durations into days. Dates count from the start of 1970."""
    if column.dtype == pl.Time:
        return column.to_physical() / (_DAY * 1e9)
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds() / (_DAY * 1e6)
    if column.dtype.is_temporal():
        return column.dt.epoch("ms") / (_DAY * 1e3)
    if spelling in DIGIT_SPELLINGS.values():
        return _days_of_digits(column, spelling)
    return _once_each(column.cast(pl.String), lambda texts: _spelt_days(words(texts), spelling))


def _days_of_digits(column: pl.Series, spelling: str) -> pl.Series:
    length = next(length for length, known in DIGIT_SPELLINGS.items() if known == spelling)
    digits = numbers(column, ".").cast(pl.String).str.strip_suffix(".0")
    digits = digits.set(~digits.str.contains(rf"^(19|20)\d{{{length - 2}}}$"), None)
    in_full = digits + "00000001000000"[length:]  # What is left out is the start of the period.
    return in_full.str.to_datetime(DIGIT_SPELLINGS[14], strict=False).dt.epoch("s") / _DAY


def _spelt_days(texts: pl.Series, spelling: str) -> pl.Series:
    hour, minute, second, half, zone, zone_minutes = texts.str.extract_groups(_TIME).struct.unnest()
    hours = hour.cast(pl.Float64)
    hours = (hours % 12 + 12 * (half == "pm").cast(pl.Float64)).fill_null(hours)
    zone_minutes = zone.cast(pl.Float64).sign() * zone_minutes.cast(pl.Float64)
    hours -= zone.cast(pl.Float64).fill_null(0) + zone_minutes.fill_null(0) / 60
    seconds = 3600 * hours + 60 * minute.cast(pl.Float64) + second.cast(pl.Float64).fill_null(0)

    dates = texts.str.replace(_TIME, "").str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)\w*,? ", "")
    dates = dates.str.replace(r"(\d)(st|nd|rd|th)\b", "$1").str.replace_all(r"[-/., 年月日]+", "-")
    dates = dates.str.strip_chars("-")
    if not spelling:
        return (seconds / _DAY).set(dates != "", None)
    dates = dates.set(~dates.str.contains(_shape(spelling)), None)
    return dates.str.to_date(spelling, strict=False).to_physical() + seconds.fill_null(0) / _DAY


def _shape(spelling: str) -> str:
    """Return a pattern for a date's spelling. The parser alone would take "12" for the year 12."""
    parts = {"%Y": r"\d{4}", "%y": r"\d\d", "%b": r"[a-z]{3}", "%B": r"[a-z]+"}
    return "^" + re.sub("%.", lambda code: parts.get(code[0], r"\d\d?"), spelling) + "$"


def _once_each(texts: pl.Series, read: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Read each distinct text only once."""
    distinct = texts.drop_nulls().unique()
    found = read(distinct)
    if found.equals(distinct, check_dtypes=True):
        return texts
    return texts.replace_strict(distinct, found, default=None, return_dtype=found.dtype)
