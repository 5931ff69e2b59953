"""Pairs files by name: an image with its mask, its reference, its annotation or its label."""

import posixpath
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cure_torch._images.io.registry import SUFFIXES, stem_of, suffix_of

_FOLDERS_ABOVE = 2  # These tell `train/1.jpg` from `val/1.jpg`, when the batch is `train` alone.

_Parts = tuple[str, ...]


def fold(name: str | Path) -> str:
    """Return a name without what differs between file systems: case, and how accents are stored."""
    return _fold_text(Path(name).as_posix())


def _fold_text(text: str) -> str:
    return unicodedata.normalize("NFC", text.casefold())


class Partners:
    """The files of one folder, to be looked up by the relative path of a file in another.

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


class Fit(NamedTuple):
    """How well a written name fits an image. A larger tuple is a better fit.

    parts: How many parts of their paths agree, from the end.
    is_whole: Those include all of the image's path within the batch.
    same_suffix: Their extensions agree too.
    same_case: So does the spelling of their stems.
    """

    parts: int
    is_whole: bool
    same_suffix: bool
    same_case: bool


class ImageIndex:
    """The images of a folder, to be looked up by the names that annotations or tables give them."""

    def __init__(self, folder: Path, names: list[str]) -> None:
        above = _split("/".join((*folder.parts[1:][-_FOLDERS_ABOVE:], "_")))[0][:-1]
        self._by_ending: dict[_Parts | int, list[tuple[str, int, str]]] = defaultdict(list)
        for name in names:
            parts, suffix = _split(name)
            image, whole = (name, len(parts), suffix), above + parts
            for first in range(len(whole)):
                self._by_ending[whole[first:]].append(image)
            if parts[-1].isdecimal():
                self._by_ending[int(parts[-1])].append(image)

    def named(self, name: str | int) -> dict[str, Fit]:
        """Return the images that fit a name or a number best."""
        if isinstance(name, int):
            images = self._by_ending.get(name, ())
            return {image: Fit(1, True, False, False) for image, _, _ in images}
        parts, suffix = _split(name)
        stem = posixpath.basename(name.replace("\\", "/"))[: len(parts[-1])]
        for count in range(len(parts), 0, -1):
            # One of the two paths must end with all of the other.
            fits = {
                image: Fit(count, length <= count, image_suffix == suffix, stem in image)
                for image, length, image_suffix in self._by_ending.get(parts[-count:], ())
                if count == len(parts) or length <= count
            }
            if fits:
                best = max(fits.values())
                return {image: fit for image, fit in fits.items() if fit == best}
        return {}


def _split(name: str) -> tuple[_Parts, str]:
    """Return a path's parts in one case, and apart from them the extension of an image."""
    text = _fold_text(name.replace("\\", "/"))
    stem, suffix = posixpath.splitext(text)
    inner_stem, inner = posixpath.splitext(stem)
    if inner and inner + suffix in SUFFIXES:
        stem, suffix = inner_stem, inner + suffix
    elif suffix not in SUFFIXES:
        stem, suffix = text, ""
    return tuple(part for part in stem.split("/") if part not in ("", ".")) or ("",), suffix
