"""Which file of one folder goes with which of another: a mask, a reference, or a label."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from cure_torch._images.io.registry import stem_of, suffix_of


def fold(name: str | Path) -> str:
    """Return a name without what differs between file systems: case, and how accents are stored."""
    return unicodedata.normalize("NFC", Path(name).as_posix().casefold())


class Partners:
    """Relative paths, to be looked up by the name of another file.

    ending: They may have this after the stem, as in `cat_mask.png`.
    """

    def __init__(self, names: Iterable[Path], ending: str = "") -> None:
        self._endings = dict.fromkeys(("", ending))
        self._by_stem: dict[str, list[Path]] = defaultdict(list)
        for name in names:
            self._by_stem[fold(name.parent / stem_of(name))].append(name)

    def of(self, name: Path) -> list[Path]:
        """Return the best fits: the whole name before the stem, then the same case and suffix."""
        for base in (name.name, stem_of(name)):
            stems = [name.parent / (base + ending) for ending in self._endings]
            matches = [match for stem in stems for match in self._by_stem.get(fold(stem), [])]
            matches = [m for m in matches if m.parent / stem_of(m) in stems] or matches
            same_suffix = [m for m in matches if suffix_of(m).lower() == suffix_of(name).lower()]
            if matches:
                return same_suffix or matches
        return []
