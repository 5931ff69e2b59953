"""A table's column of labels: which cells are blank, and which spell the same class."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cure_torch._core.notices import warn
from cure_torch._tables.columns import cells
from cure_torch._tables.files.table import Table, text_of

_MARKERS = (*cells.GAPS, "#n/a", "unlabelled", "unlabeled")
_DOUBTFUL_MARKERS = ("none", "unknown", "missing", "tbd", "todo", "blank", "-999", "999", "-99")


def read_classes(table: Table, place: int, unlabelled: list[str]) -> NDArray[np.str_]:
    """Return the label of each record, or ""."""
    column = table.columns[place]
    spellings = column.unique(maintain_order=True)
    counts = Counter[str]()
    texts = [text_of(cell) for cell in spellings.to_list()]
    for text, count in zip(texts, column.unique_counts(), strict=True):
        counts[text] += count

    named = {_key(text) for text in unlabelled}
    blanks = {text for text in counts if not text or _key(text) in named}
    name = f"column {table.names[place]!r} of {table.path}"
    if not blanks:
        blanks = _markers(name, counts)
    elif odd := [text for text in counts if text not in blanks and _is_surely_marker(text)]:
        warn(f"{odd[0]!r} in {name} is taken for a class. If it means no label, pass --unlabelled.")
    usual = _usual_spellings([text for text, _ in counts.most_common() if text not in blanks])
    if not usual:
        raise ValueError(f"There are no labels: {name} is empty.")

    labels = np.array([usual.get(text, "") for text in texts])
    return labels[column.replace_strict(spellings, pl.Series(np.arange(len(texts)))).to_numpy()]


def read_values(table: Table, place: int, unlabelled: list[str], mark: str) -> NDArray[np.float64]:
    """Return the target of each record, or NaN."""
    column = table.columns[place]
    values, texts = cells.numbers(column, mark), cells.words(column)
    named = pl.Series(unlabelled, dtype=pl.String)
    blank = texts.is_null() | texts.is_in(cells.words(named).drop_nulls().to_list())
    blank |= values.is_in(cells.numbers(named, mark).drop_nulls().to_list()).fill_null(False)
    if len(faults := (values.is_null() & ~blank).arg_true()):
        raise ValueError(
            f"{table.where(faults[0], place)}: {column[faults[0]]!r} is not a number. Correct it, "
            "or name it in --unlabelled."
        )
    if blank.all():
        raise ValueError(
            f"There are no values: column {table.names[place]!r} of {table.path} is empty."
        )
    return values.set(blank, None).to_numpy()


def _markers(name: str, counts: Counter[str]) -> set[str]:
    """Return the texts that stand for no label, in a column that has no empty cell."""
    markers = {text for text in counts if text.casefold() in _MARKERS}
    # Signs are classes too, as in "+" and "-".
    if markers and "+" not in counts:
        listed = " and ".join(map(repr, sorted(markers)))
        warn(f"{listed} in {name} is taken to mean no label")
        return markers
    commonest = counts.most_common(1)[0][0]
    for text in counts:
        if _key(text) == "-1" or (text == commonest and _key(text) in _DOUBTFUL_MARKERS):
            raise ValueError(
                f"Every row has a label in {name}. If {text} means no label, pass --unlabelled "
                f"{text}"
            )
    return set()


def _is_surely_marker(text: str) -> bool:
    """Return whether a text means no label. Beside empty cells, "NA" and "-" are likely classes."""
    return text.casefold() in _MARKERS and text.casefold() not in ("na", "-")


def _usual_spellings(texts: list[str]) -> dict[str, str]:
    """For each of the texts, commonest first, the commonest one that spells the same class."""
    groups = defaultdict(list)
    for text in texts:
        groups[_key(text)].append(text)
    for group in groups.values():
        if len(group) > 1:
            others = ", ".join(map(repr, group[1:]))
            warn(
                f"The labels {others} are taken for {group[0]!r}, since they differ only in "
                "spelling."
            )
    return {text: group[0] for group in groups.values() for text in group}


def _key(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if whole := re.fullmatch(r"(-?\d+)[.,]00?", text):
        return whole[1]
    # Case tells letters and genotypes apart: "a" and "A", or "Aa" and "AA".
    return text.casefold() if len(text) > 2 or text.casefold() in ("no", "ok") else text
