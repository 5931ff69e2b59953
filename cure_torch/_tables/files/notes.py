"""Finds the rows below a header that are not records: units, totals, footnotes and repeats."""

import re
from typing import Any

import polars as pl

from cure_torch._tables.columns.cells import NO_NUMBER
from cure_torch._tables.files.table import Table, text_of

_NUMBER = re.compile(r"\W{0,3}\d")
_TOTAL = re.compile(
    r"((grand |sub)?total[es]?|sum|summe|gesamt|итого|всего|合计|合計|总计|합계)\W*",
    re.IGNORECASE,
)
_SAMPLE = 50
_MOST_FOOTNOTES = 10


def without_notes(table: Table, key: int) -> Table:
    """Set those rows aside. `key` is the index of the labels' column."""
    count = len(table.rows)
    if count < 4:
        return table
    samples = [list(map(text_of, column[1 : _SAMPLE + 1].to_list())) for column in table.columns]
    numeric = [place for place, cells in enumerate(samples) if _mostly_numbers(cells)]

    notes = {0} if _are_units(table.record(0), numeric) else set()
    for last in range(count - 1, max(2, count - _MOST_FOOTNOTES), -1):
        if not _is_footnote(table.record(last), key):
            break
        notes.add(last)

    labels, names = table.columns[key], table.names
    if labels.dtype == pl.String and isinstance(table.others[table.header][key], str):
        again = (labels == table.others[table.header][key]).arg_true()
        notes |= {at for at in again[:1000] if list(map(text_of, table.record(at))) == names}
    return table.set_aside(sorted(notes))


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(bool(_NUMBER.match(cell)) for cell in filled) > 0.8 * len(filled)


def _are_units(row: list[Any], numeric: list[int]) -> bool:
    """Return whether a row has only words in the numeric columns, as a row of units does."""
    cells = [text_of(row[place]).lower() for place in numeric]
    words = [cell for cell in cells if cell not in NO_NUMBER and not cell.startswith("#")]
    return bool(words) and not any(re.fullmatch(r"[\W\d]*\d[\W\d]*", word) for word in words)


def _is_footnote(row: list[Any], key: int) -> bool:
    texts = [text_of(cell) for cell in row]
    filled = [text for text in texts if text]
    if filled and _TOTAL.fullmatch(filled[0]):
        return True
    is_alone = len(texts) > 3 and filled == texts[:1]
    return is_alone and ((" " in texts[0] and key != 0) or not any(map(str.isalnum, texts[0])))
