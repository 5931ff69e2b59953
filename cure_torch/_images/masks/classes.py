"""The classes of annotations and label maps, and the choice among them by name or id."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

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
    folder = path if os.path.isdir(path) else path.parent
    for parent in (folder, *folder.absolute().parents[:_FOLDERS_ABOVE]):
        for file in (parent / name for name in LISTS):
            if os.path.isfile(file):
                return [Class(str(number), str(name)) for number, name in _read_list(file).items()]
    return []


def _read_list(path: Path) -> dict[int, str]:
    text = path.read_text("utf-8-sig", errors="replace")
    if path.suffix != ".yaml":
        lines = [line.strip() for line in text.strip().splitlines() if not line.startswith("#")]
        is_with_colours = path.name == "labelmap.txt"  # Its lines are like `dog:128,0,0::`.
        return dict(enumerate(line.split(":")[0] if is_with_colours else line for line in lines))
    import yaml

    try:
        document = yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    names = document.get("names") if isinstance(document, dict) else None
    return (
        dict(enumerate(names))
        if isinstance(names, list)
        else names
        if isinstance(names, dict)
        else {}
    )
