"""JSON, read into typed records by msgspec, whose errors name the field at fault."""

import re
from typing import Any

import msgspec

# Python's own encoder writes these, though JSON has no such numbers.
_NOT_FINITE = re.compile(rb"(?<=[\[,:\s])-?(NaN|Infinity)(?=\s*[,\]}])")


def top_level(content: bytes) -> dict[str, msgspec.Raw] | list[msgspec.Raw]:
    """Return the members of a document, undecoded. An error in its syntax gets a line number."""
    kind: Any = dict[str, msgspec.Raw] | list[msgspec.Raw]
    try:
        return msgspec.json.decode(content, type=kind)
    except msgspec.DecodeError as error:
        mended, count = _NOT_FINITE.subn(b"null", content)
        if count:
            return top_level(mended)
        position = re.search(r"byte (\d+)", str(error))
        line = content.count(b"\n", 0, int(position[1]) if position else None) + 1
        raise ValueError(f"line {line}: {error}") from None


def members(content: bytes) -> dict[str, msgspec.Raw]:
    """Return those of an object, or none for a list."""
    document = top_level(content)
    return document if isinstance(document, dict) else {}


def decode(text: msgspec.Raw | bytes, kind: Any) -> Any:
    """A number may be written as text, and a whole one with a point, as some exports do."""
    try:
        return msgspec.json.decode(text, type=kind, strict=False)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None
