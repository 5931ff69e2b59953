"""A table with columns added, as the content of a file. Text never becomes a formula."""

import csv
import io
import re
import warnings
from typing import Any

from cure_torch._files.tables import Table, is_blank, text_of

# What a spreadsheet would run. A sign alone, as in "-3" or "+ve", can call nothing.
_FORMULA = re.compile(r"\s*([=@].|[+-].*[(|!])", re.DOTALL)

Columns = dict[str, list[Any]]


def encode_table(table: Table, added: Columns, suffix: str, decimal: str = ".") -> bytes:
    """`added` has one value for each record. A name that is taken gets a number."""
    names = _distinct([*table.names, *added])
    added = dict(zip(names[table.width :], added.values(), strict=True))
    if suffix.lower() == ".parquet":
        return _parquet(table, names[: table.width], added)
    extra = {table.header: tuple(added)}
    extra |= dict(zip(table.records, zip(*added.values(), strict=True), strict=True))
    if suffix.lower() == ".xlsx":
        return _xlsx(table, extra)
    return _delimited(table, extra, suffix.lower(), decimal)


def _distinct(names: list[str]) -> list[str]:
    taken: list[str] = []
    for name in names:
        options = (
            name + (f"_{number}" if number > 1 else "") for number in range(1, len(names) + 1)
        )
        taken.append(next(option for option in options if option not in taken))
    return taken


def _parquet(table: Table, names: list[str], added: Columns) -> bytes:
    import polars

    if isinstance(table.native, polars.DataFrame):
        frame = table.native[[row - 1 for row in table.records]]
    else:
        cells = (
            [table.cell(row, column) for row in table.records] for column in range(table.width)
        )
        frame = polars.DataFrame(dict(zip(names, cells, strict=True)), strict=False)
    content = io.BytesIO()
    frame.hstack(polars.DataFrame(added)).write_parquet(content)
    return content.getvalue()


def _xlsx(table: Table, extra: dict[int, tuple[Any, ...]]) -> bytes:
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    # A workbook is added to, so that its other sheets and its formatting stay.
    in_place = table.path.suffix.lower() == ".xlsx" and table.native is not None
    sheet = table.native if in_place else openpyxl.Workbook().active
    for row, cells in enumerate(table.rows):
        new = enumerate(extra.get(row, ()), table.width)
        for column, value in [*([] if in_place else enumerate(cells)), *new]:
            if value is None or value == "" or value != value:
                continue
            try:
                cell = sheet.cell(row + 1, column + 1, value)
            except (IllegalCharacterError, ValueError):
                raise ValueError(
                    f"xlsx cannot hold {value!r}, in row {row + 1}; write CSV"
                ) from None
            if isinstance(value, str):
                cell.data_type = "s"
    content = io.BytesIO()
    sheet.parent.save(content)
    return content.getvalue()


def _delimited(table: Table, extra: dict[int, tuple[Any, ...]], suffix: str, decimal: str) -> bytes:
    same_kind = suffix == table.path.suffix.lower()
    delimiter = (table.delimiter if same_kind else None) or ("\t" if suffix == ".tsv" else ",")
    defused = []

    def render(value: Any) -> str:
        if isinstance(value, str) and _FORMULA.match(value):
            defused.append(value)
            return "'" + value
        if isinstance(value, float) and not is_blank(value):
            return repr(value).replace(".", decimal)
        return (
            str(value).lower()
            if isinstance(value, bool)
            else value
            if isinstance(value, str)
            else text_of(value)
        )

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=table.newline)
    for row, cells in enumerate(table.rows):
        # The cells of a text file go out as they came in.
        own = cells if table.delimiter else [render(cell) for cell in cells]
        padding = [""] * (table.width - len(own)) if row in extra else []
        writer.writerow([*own, *padding, *map(render, extra.get(row, ()))])
    if defused:
        note = (
            f"{len(defused)} cells such as {defused[0]!r} got a leading ' so as not to be formulas"
        )
        warnings.warn(note, stacklevel=1)
    return text.getvalue().encode(table.encoding, "surrogateescape")
