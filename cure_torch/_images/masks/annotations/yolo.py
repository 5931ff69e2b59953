"""YOLO: a text file for each image, with a line for each object in fractions of the image size."""

from pathlib import Path

from cure_torch._images.masks.annotations.annotation import Annotation, Catalogue, Entry, at
from cure_torch._images.masks.annotations.shapes import Shape, box, pack, polygon
from cure_torch._images.masks.classes import Class

SUFFIXES = (".txt",)

_OVERHANG = 0.5  # A shape may leave the image by this share. Beyond that, its numbers are pixels.


def read(path: Path, content: bytes) -> Catalogue:
    shapes = []
    for number, line in enumerate(content.decode(errors="replace").splitlines(), start=1):
        if words := line.split():
            with at(f"line {number}") as place:
                shapes.append(_shape([float(word) for word in words], place))
    return Catalogue([Entry(Annotation(path, tuple(shapes), "shares"))])


def _shape(numbers: list[float], place: str) -> Shape:
    """Read a line: a class, then a box or a polygon, and then perhaps a confidence."""
    index, *values = numbers
    if not index.is_integer() or index < 0 or len(values) < 4:
        raise ValueError("it must be a class's number, and then a box or a polygon")
    label = Class(str(int(index)), None)
    is_box = len(values) < 6 or _are_keypoints(values[4:])
    values = values[: 4 if is_box else len(values) // 2 * 2]
    if not all(-_OVERHANG <= value <= 1 + _OVERHANG for value in values):
        raise ValueError("its coordinates must be shares of the image's sides, from 0 to 1")
    if not is_box:
        return polygon([pack(values)], label, place)
    x, y, width, height = values
    return box((x - width / 2, y - height / 2, x + width / 2, y + height / 2), label, place)


def _are_keypoints(values: list[float]) -> bool:
    """Return whether the values are a pose: x, y and a visibility of 0 to 2 for each joint."""
    visibilities = set(values[2::3])
    return len(values) % 3 == 0 and 2 in visibilities and visibilities <= {0, 1, 2}
