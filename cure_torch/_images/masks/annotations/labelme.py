"""LabelMe: a JSON file for each image."""

import io
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
from msgspec import Raw, Struct

from cure_torch._images.masks.annotations.annotation import (
    Annotation,
    Catalogue,
    Entry,
    at,
    stated_size,
)
from cure_torch._images.masks.annotations.json_text import decode, members
from cure_torch._images.masks.annotations.shapes import (
    Shape,
    bitmap,
    box,
    disc,
    pack_points,
    polygon,
)
from cure_torch._images.masks.classes import Class

SUFFIXES = (".json",)

_RADIUS = 5  # That of points and lines, as LabelMe itself draws them into a mask.

_Point = tuple[float, float]


class _Drawn(Struct):
    points: list[_Point]
    label: str | None = None
    shape_type: str | None = None
    mask: bytes | None = None


def read(path: Path, content: bytes) -> Catalogue | None:
    document = members(content)
    if "shapes" not in document:
        return None
    shapes = []
    for number, text in enumerate(decode(document["shapes"], list[Raw])):
        with at(f"shapes[{number}]") as place:
            shapes += _shapes(decode(text, _Drawn), place)
    with at("its size"):
        sides = (document.get(side, b"0") for side in ("imageHeight", "imageWidth"))
        size = stated_size(*(decode(side, float | None) for side in sides))
    return Catalogue([Entry(Annotation(path, tuple(shapes), size=size))])


def _shapes(drawn: _Drawn, place: str) -> list[Shape]:
    label, points = Class(None, drawn.label), drawn.points
    match drawn.shape_type or "polygon", len(points):
        case "polygon" | "oriented_rectangle", _:
            return [polygon([pack_points(points)], label, place)]
        case "rectangle", 2 | 4:
            return [box([*np.min(points, 0), *np.max(points, 0)], label, place)]
        case "circle", 2:
            return [disc(points[0], math.dist(*points), label, place)]
        case "point" | "points", _:
            return [disc(point, _RADIUS, label, place) for point in points]
        case "line" | "linestrip", _:
            bands = [polygon([_band(*ends)], label, place) for ends in pairwise(points)]
            return bands + [disc(point, _RADIUS, label, place) for point in points]
        case "mask", 2:
            return [_bitmap(drawn, label, place)]
    raise ValueError(f"a {drawn.shape_type} of {len(points)} points is not a supported shape")


def _band(start: _Point, end: _Point) -> bytes:
    across, down = np.subtract(end, start) * _RADIUS / (math.dist(start, end) or 1)
    side = np.array([-down, across])
    return pack_points([start + side, end + side, end - side, start - side])


def _bitmap(drawn: _Drawn, label: Class, place: str) -> Shape:
    from PIL import Image

    try:
        flags = np.asarray(Image.open(io.BytesIO(drawn.mask or b""), formats=["PNG"]).convert("L"))
    except (OSError, Image.DecompressionBombError):
        raise ValueError("its mask is not a PNG") from None
    left, top = np.min(drawn.points, 0).astype(int).tolist()
    return bitmap(flags > 0, top, left, label, place)
