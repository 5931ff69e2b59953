"""The contents of an annotation file, as plain data that can be sent to a worker."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from cure_torch._images.masks.annotations.shapes import Shape
from cure_torch._images.masks.classes import Class


@dataclass(frozen=True, slots=True)
class Annotation:
    """All the shapes of one image.

    path: The file that they come from.
    units: Pixels, shares of the image's sides, or map coordinates.
    size: The image's height and width, if the file states them.
    crs: The reference system of map coordinates, if it is known.
    """

    path: Path
    shapes: tuple[Shape, ...] = ()
    units: Literal["pixels", "shares", "map"] = "pixels"
    size: tuple[int, int] | None = None
    crs: str | None = None

    def __fspath__(self) -> str:
        return str(self.path)

    def digest(self) -> str:
        """Return a hash of what it marks. The file's layout, order and ids do not change that."""
        content = sorted({shape[:2] for shape in self.shapes})
        frame = content and (self.units, self.size, self.crs)
        return hashlib.sha256(repr((frame, content)).encode()).hexdigest()


class Entry(NamedTuple):
    """An annotation, and which image it is for.

    image: That image's path or number, or None if the file's own name says it.
    error: Why it cannot be used, if it is malformed.
    """

    annotation: Annotation
    image: str | int | None = None
    error: str | None = None


class Catalogue(NamedTuple):
    """The entries of a file, and the classes that it declares.

    Its shapes may have other classes.
    """

    entries: list[Entry]
    classes: tuple[Class, ...] = ()


@contextmanager
def at(place: str) -> Iterator[str]:
    """Prefix any ValueError from this block with a place, such as a line of a file."""
    try:
        yield place
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def stated_size(height: float | None, width: float | None) -> tuple[int, int] | None:
    """Return the stated size, or None for the zeros that some editors write when it is unknown."""
    return (round(height), round(width)) if height and width else None
