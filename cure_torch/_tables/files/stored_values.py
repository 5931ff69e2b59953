"""Puts the values of formulas back into a workbook. openpyxl writes the formulas alone.

Without them, programs that do not calculate, such as pandas, would read empty cells.
"""

import datetime
import io
import re
import zipfile
from functools import partial
from typing import Any
from xml.sax.saxutils import escape

_FORMULA_CELL = re.compile(r'<c r="(\w+)"([^>]*)>(<f[^>]*/>|<f[^>]*>[^<]*</f>)<v ?(?:/>|></v>)')


def with_stored_values(content: bytes, values: Any) -> bytes:
    """Return a workbook's content with the formulas' values, which the workbook `values` holds."""
    sheets = {f"xl/worksheets/sheet{n}.xml": sheet for n, sheet in enumerate(values.worksheets, 1)}
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for entry in old.infolist():
            part = old.read(entry)
            if entry.filename in sheets:
                part = _FORMULA_CELL.sub(
                    partial(_cell, sheets[entry.filename]), part.decode()
                ).encode()
            new.writestr(entry, part)
    return result.getvalue()


def _cell(sheet: Any, match: re.Match[str]) -> str:
    from openpyxl.utils.datetime import to_excel

    cell, attributes = sheet[match[1]], re.sub(r' t="\w+"', "", match[2])
    value = cell.value
    if value is None:
        return match[0]
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        value = to_excel(value, sheet.parent.epoch)
    kind = {"s": "str", "b": "b", "e": "e"}.get(cell.data_type, "n")
    text = escape(str(int(value) if kind == "b" else value))
    return f'<c r="{match[1]}"{attributes} t="{kind}">{match[3]}<v>{text}</v>'
