"""YOLO: a text file for each image, with a line for each object in fractions of the image size."""

from pathlib import Path

import numpy as np

from cure_torch._core.notices import warn
from cure_torch._images.masks.annotations.annotation import Annotation, Catalogue, Entry, at
from cure_torch._images.masks.annotations.shapes import Shape, box, pack, polygon
from cure_torch._images.masks.classes import Class, pose_length

SUFFIXES = (".txt",)

_OVERHANG = 0.5  # A shape may leave the image by this share. Beyond that, its numbers are pixels.
_FEWEST_JOINTS = 4  # Fewer points lie in a box by chance.


def read(path: Path, content: bytes) -> Catalogue:
    lines = {}
    for number, line in enumerate(content.decode(errors="replace").splitlines(), start=1):
        with at(f"line {number}") as place:
            if words := line.split():
                lines[place] = [float(word) for word in words]
    has_track_ids = any(map(_ends_with_track_id, lines.values()))
    shapes = []
    for place, numbers in lines.items():
        with at(place):
            is_tracked = has_track_ids and len(numbers) > 5 and numbers[-1].is_integer()
            shapes.append(_shape(numbers[:-1] if is_tracked else numbers, path, place))
    return Catalogue([Entry(Annotation(path, tuple(shapes), "shares"))])


def _ends_with_track_id(numbers: list[float]) -> bool:
    """Return whether a line ends with a tracker's number for its object, which starts at 1."""
    if len(numbers) < 7 or not numbers[-1].is_integer() or _has_visibilities(numbers[5:]):
        return False
    are_shares = all(value <= 1 + _OVERHANG for value in numbers[1:5])
    is_box_with_confidence = len(numbers) == 7  # Hardly any polygon is a triangle.
    return are_shares and numbers[-1] >= (1 if is_box_with_confidence else 2)


def _shape(numbers: list[float], path: Path, place: str) -> Shape:
    """Read a line: a class, then a box, a pose or a polygon, and then perhaps a confidence."""
    index, *values = numbers
    if not index.is_integer() or index < 0 or len(values) < 4:
        raise ValueError("it must be a class's number, and then a box or a polygon")
    label = Class(str(int(index)), None)
    is_box = len(values) < 6 or _is_pose(values, path)
    values = values[: 4 if is_box else len(values) // 2 * 2]
    if not all(-_OVERHANG <= value <= 1 + _OVERHANG for value in values):
        raise ValueError("its coordinates must be shares of the image's sides, from 0 to 1")
    if not is_box:
        return polygon([pack(values)], label, place)
    x, y, width, height = values
    return box((x - width / 2, y - height / 2, x + width / 2, y + height / 2), label, place)


def _is_pose(values: list[float], path: Path) -> bool:
    """Return whether the values are a box with joints, which each have two or three numbers."""
    joints = values[4:]
    if _has_visibilities(joints) or _has_visibilities(joints[:-1]):
        return True
    if (stated := pose_length(path.parent)) is not None:
        return len(joints) - stated in (0, 1)
    if any(_lie_in_box(values[:4], joints, numbers) for numbers in (2, 3)):
        warn(
            "Some YOLO lines look like poses, so they are read as a box with joints and not as a "
            "polygon. To settle it, state kpt_shape in a data.yaml above the labels."
        )
        return True
    return False


def _has_visibilities(values: list[float]) -> bool:
    """Return whether the values are x, y and a visibility of 0 to 2 for each joint."""
    visibilities = set(values[2::3])
    return len(values) % 3 == 0 and 2 in visibilities and visibilities <= {0, 1, 2}


def _lie_in_box(box_values: list[float], joints: list[float], numbers: int) -> bool:
    """Return whether joints of so many numbers each fill the box, as no polygon's corners do."""
    if len(joints) % numbers > 1 or len(joints) < _FEWEST_JOINTS * numbers:
        return False
    points = np.reshape(joints[: len(joints) // numbers * numbers], (-1, numbers))[:, :2]
    points = points[points.any(1)]  # A hidden joint is at zero.
    centre, size = np.reshape(box_values, (2, 2))
    if len(points) < _FEWEST_JOINTS or (abs(points - centre) > 0.6 * size).any():
        return False
    # As a polygon's second corner, the size would lie about as near the others as they do.
    return bool(
        (abs(size - centre) > 0.6 * size).any() and (np.ptp(points, axis=0) > size / 2).any()
    )
