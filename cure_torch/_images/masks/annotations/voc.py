"""Pascal VOC: an XML file for each image. The XML of the first LabelMe differs in its polygons."""

import math
from pathlib import Path
from xml.etree import ElementTree

from cure_torch._images.masks.annotations.annotation import (
    Annotation,
    Catalogue,
    Entry,
    at,
    stated_size,
)
from cure_torch._images.masks.annotations.shapes import Shape, pack_points, polygon, turned_box
from cure_torch._images.masks.classes import Class

SUFFIXES = (".xml",)


def read(path: Path, content: bytes) -> Catalogue | None:
    try:
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"it is not XML: {error}") from None
    if root.tag != "annotation":
        return None
    shapes = []
    for number, element in enumerate(root.findall("object"), start=1):
        with at(f"object {number}") as place:
            if element.findtext("deleted") != "1":
                shapes.append(_shape(element, place))
    sides = ("size/height", "size/width")
    size = stated_size(*(_number(root, side) if root.findtext(side) else 0 for side in sides))
    return Catalogue([Entry(Annotation(path, tuple(shapes), size=size))])


def _shape(element: ElementTree.Element, place: str) -> Shape:
    label = Class(None, element.findtext("name", "").strip() or None)
    if points := element.findall("polygon/pt"):
        outline = pack_points((_number(point, "x"), _number(point, "y")) for point in points)
        return polygon([outline], label, place)
    if element.find("robndbox") is not None:  # As roLabelImg writes it, in radians.
        x, y, width, height, angle = (
            _number(element, f"robndbox/{name}") for name in ("cx", "cy", "w", "h", "angle")
        )
        corners = x - width / 2, y - height / 2, x + width / 2, y + height / 2
        return turned_box(corners, math.degrees(angle), label, place)
    rotation = element.find("attributes/attribute[name='rotation']")  # As CVAT writes it.
    degrees = 0 if rotation is None else _number(rotation, "value")
    names = ("xmin", "ymin", "xmax", "ymax")
    left, top, right, bottom = (_number(element, f"bndbox/{name}") for name in names)
    corners = left - 1, top - 1, right, bottom  # Pixels count from 1.
    return turned_box(corners, degrees, label, place)


def _number(element: ElementTree.Element, name: str) -> float:
    text = element.findtext(name)
    try:
        if math.isfinite(number := float(text or "")):
            return number
    except ValueError:
        pass
    raise ValueError(
        f"it has no {name}" if text is None else f"its {name} is not a number: {text!r}"
    )
