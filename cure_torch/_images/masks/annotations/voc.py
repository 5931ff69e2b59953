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
from cure_torch._images.masks.annotations.shapes import Shape, box, pack_points, polygon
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
    names = ("xmin", "ymin", "xmax", "ymax")
    left, top, right, bottom = (_number(element, f"bndbox/{name}") for name in names)
    return box((left - 1, top - 1, right, bottom), label, place)  # Pixels count from 1.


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
