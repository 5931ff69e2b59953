"""Checks the files that a run is to write against its inputs, and against each other."""

import os
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from cure_torch._images.io.registry import is_folder


class Paths:
    """The files that one run reads and writes. A Zarr store counts as a file.

    Every output is claimed before any work starts, by the name that it will finally have.
    """

    def __init__(self, inputs: Iterable[Path | None]) -> None:
        """inputs: What the run reads. Folders are left out, since outputs may lie in them."""
        self._real_folder = cache(os.path.realpath)
        self._inputs, self._outputs = _Places(), _Places()
        for path in (os.fspath(path) for path in set(inputs) if path and not is_folder(path)):
            for place in self._places_of_input(path):
                self._inputs.add(place, path)

    def claim(self, output: Path, may_replace: Path | None = None) -> None:
        """Raise if writing a file would harm an input or another output.

        may_replace: The input that this output is a new version of, and so may take the place of.
        """
        place = self._place(os.fspath(output))
        is_in_place = may_replace and place in self._places_of_input(os.fspath(may_replace))
        if not is_in_place and (harmed := self._inputs.overlapping(place)):
            raise ValueError(
                f"{output} would be written over or into {harmed}, which is an input. Choose "
                "another path for it."
            )
        if rival := self._outputs.overlapping(place):
            raise ValueError(
                f"{output} would be written over or into {rival}, which is another output of this "
                "run. Give each a path of its own."
            )
        self._outputs.add(place, os.fspath(output))

    def _place(self, path: str) -> str:
        """Return where a path is. A link itself counts, since writing replaces only the link."""
        folder, name = os.path.split(path)
        return _comparable(os.path.join(self._real_folder(folder), name))  # noqa: PTH118

    def _places_of_input(self, path: str) -> set[str]:
        target = {_comparable(os.path.realpath(path))} if Path(path).is_symlink() else set()
        return {self._place(path)} | target


class _Places:
    """A set of paths that also finds those which hold a given one, or lie within it."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._names_within: dict[str, str] = {}

    def add(self, place: str, name: str) -> None:
        self._names[place] = name
        for folder in _folders_above(place):
            self._names_within[folder] = name

    def overlapping(self, place: str) -> str | None:
        holders = (self._names.get(holder) for holder in (place, *_folders_above(place)))
        return next(filter(None, holders), self._names_within.get(place))


def check_vacant(path: Path, overwrite: bool) -> None:
    """Raise if a path is a folder, or is a file that may not be replaced."""
    if is_folder(path):
        raise ValueError(f"{path} is a folder. Name the file to write.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already. Pass --overwrite to replace it.")


def claim_files(
    source: Path,
    output: Path,
    overwrite: bool,
    *,
    read: Path | None = None,
    std: Path | None = None,
) -> None:
    """Check the paths of a command that makes one `output` of one `source`.

    read: A further input, if there is one.
    std: A further output, if there is one.
    """
    paths = Paths([source, read])
    for path in filter(None, (output, std)):
        check_vacant(path, overwrite)
        paths.claim(path, may_replace=source if path is output else None)


def _folders_above(place: str) -> list[str]:
    return [place[:end] for end, letter in enumerate(place) if letter == os.sep and end]


def _comparable(path: str) -> str:
    """Return a path in one letter case where the system's disks usually ignore case."""
    return path.casefold() if sys.platform in ("darwin", "win32") else path
