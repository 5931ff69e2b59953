"""The classes of annotations and label maps, and the choice among them by name or id."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

# The files in which data sets list their classes, with the first one's id 0.
LISTS = ("classes.txt", "class_names.txt", "labelmap.txt", "obj.names", "data.yaml", "dataset.yaml")

_FOLDERS_ABOVE = 2  # As from `labels/train` to the top of a data set.
_MOST_LISTED = 100


class Class(NamedTuple):
    """A class of objects. A format may give it an id, a name, or both."""

    id: str | None
    name: str | None

    def __str__(self) -> str:
        return f"{self.name} ({self.id})" if self.id and self.name else self.name or self.id or ""


def choose(known: Iterable[Class], wanted: Sequence[str], where: object) -> set[Class]:
    """Return the classes that `--mask-class` names. A name counts before an id."""
    known = [label for label in dict.fromkeys(known) if any(label)]
    chosen = set()
    for text in wanted:
        found = (
            [label for label in known if label.name == text]
            or [label for label in known if label.id == text]
            or [label for label in known if label.name and label.name.casefold() == text.casefold()]
        )
        if not found:
            raise ValueError(f"{where} has no class {text!r}; {_listed(known)}")
        chosen.update(found)
    return chosen


def _listed(known: list[Class]) -> str:
    known = sorted(known, key=lambda label: (len(label.id or ""), label.id or "", label.name or ""))
    more = f" and {len(known) - _MOST_LISTED} more" if len(known) > _MOST_LISTED else ""
    names = ", ".join(map(str, known[:_MOST_LISTED]))
    return f"its classes are {names}{more}" if known else "it names no classes"


def listed_classes(path: Path) -> list[Class]:
    """Return the classes of the nearest list in a folder, or beside a file, or just above."""
    file = _nearest(path, LISTS)
    names = _read_list(file) if file else {}
    return [Class(str(number), str(name)) for number, name in names.items()]


def listed_colours(path: Path) -> list[tuple[int, ...]]:
    """Return each class's colour in the nearest `labelmap.txt`, with lines like `dog:128,0,0::`."""
    file = _nearest(path, ("labelmap.txt",))
    matches = [re.search(r":(\d+),(\d+),(\d+)", line) for line in _lines(file)] if file else []
    return [tuple(map(int, match.groups())) if match else () for match in matches]


@lru_cache(maxsize=1)
def _pose_length(file: Path, modified: int) -> int:
    shape = _read_yaml(file).get("kpt_shape")
    return math.prod(map(int, shape)) if isinstance(shape, list) else 0


def pose_length(folder: Path) -> int | None:
    """Return how many numbers the joints of a YOLO pose have, if a data set's YAML file is near."""
    file = _nearest(folder, [name for name in LISTS if name.endswith(".yaml")])
    return _pose_length(file.absolute(), file.stat().st_mtime_ns) if file else None


def _nearest(path: Path, names: Sequence[str]) -> Path | None:
    folder = path if os.path.isdir(path) else path.parent
    folders = folder, *folder.absolute().parents[:_FOLDERS_ABOVE]
    return next(
        filter(os.path.isfile, (parent / name for parent in folders for name in names)), None
    )


def _lines(path: Path) -> list[str]:
    text = path.read_text("utf-8-sig", errors="replace")
    return [line.strip() for line in text.strip().splitlines() if not line.startswith("#")]


def _read_list(path: Path) -> dict[int, str]:
    if path.name == "labelmap.txt":
        return dict(enumerate(line.split(":")[0] for line in _lines(path)))
    if path.suffix != ".yaml":
        return dict(enumerate(_lines(path)))
    names = _read_yaml(path).get("names")
    if isinstance(names, list):
        return dict(enumerate(names))
    return names if isinstance(names, dict) else {}


def _read_yaml(path: Path) -> dict[str, Any]:
    import yaml

    try:
        document = yaml.safe_load(path.read_text("utf-8-sig", errors="replace"))
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    return document if isinstance(document, dict) else {}
