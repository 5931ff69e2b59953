"""Detects the encoding of a text file."""

import codecs
import re
from pathlib import Path

from cure_torch._core.notices import warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What spreadsheets save. Among all encodings, a few words are often taken for a rare one.
_LEGACY = ["cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "koi8_r"]
_LEGACY += ["cp1253", "cp1255", "cp1256", "cp866"]
_SAMPLE = 1 << 20


def decode(path: Path, content: bytes, encoding: str | None, key: str) -> tuple[str, str]:
    """Return the text and its encoding. `key` is a word that the file should hold."""
    if encoding := encoding or _declared(content):
        try:
            return content.decode(encoding).removeprefix("\ufeff"), encoding
        except (UnicodeError, LookupError) as error:
            raise ValueError(f"{error}. Name the right encoding with --encoding.") from None
    try:
        return content.decode(), "utf-8"
    except UnicodeDecodeError as error:
        first = content.rfind(b"\n", 0, error.start) + 1

    text = content.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall("[^\0-\x7f]", text)) > 4 * strays:
        encoding, how = "utf-8", f"as UTF-8 with {strays} bytes of Windows-1252"
        text = re.sub("[\udc80-\udcff]", _stray_letter, text)
    else:
        encoding = _guess(content, content[first : first + _SAMPLE], key)
        text, how = content.decode(encoding), f"as {encoding}"
    warn(f"{path} is not UTF-8, so it is read {how}. If that is wrong, pass --encoding.")
    return text, encoding


def as_utf_8(content: bytes) -> bytes:
    """Convert a file whose text matters little, such as the names of classes, to UTF-8."""
    try:
        encoding = _declared(content) or _guess(content, content[-_SAMPLE:] + b"\n\n", "")
    except ValueError:
        encoding = next((known for known in _LEGACY if decodes(content, known)), "latin-1")
    return content.decode(encoding).encode()


def _declared(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _stray_letter(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _guess(content: bytes, sample: bytes, key: str) -> str:
    from charset_normalizer import from_bytes

    fitting = [encoding for encoding in _LEGACY if decodes(content, encoding)]
    fitting = [
        encoding for encoding in fitting if key in content[:_SAMPLE].decode(encoding, "ignore")
    ] or fitting

    # The detector misjudges a few words among many numbers, so it sees the words alone.
    lines = (line for line in sample.splitlines()[:-1] or [sample] if not line.isascii())
    cells = (cell for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    words = b" ".join(list(dict.fromkeys(cells))[:500])
    accents = len(re.findall(rb"[\x80-\xff]", words))
    is_latin = len(re.findall(rb"[a-zA-Z]", words)) > 2 * accents
    if is_latin and "cp1252" in fitting and not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    best = from_bytes(words, cp_isolation=fitting).best() if fitting else None
    if best is None:
        raise ValueError(
            "the file is not UTF-8, and its encoding is unclear. Please pass --encoding."
        )
    return best.encoding


def decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
