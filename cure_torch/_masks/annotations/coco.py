"""COCO: a data set's images, categories and annotations, or a detector's bare list."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from msgspec import Raw, Struct

from cure_torch._masks.annotations import run_lengths
from cure_torch._masks.annotations.annotation import Annotation, Catalogue, Entry, at, stated_size
from cure_torch._masks.annotations.json_text import decode, top_level
from cure_torch._masks.annotations.shapes import Shape, box, pack, polygon
from cure_torch._masks.classes import Class

SUFFIXES = (".json",)

_Id = int | str


class _Image(Struct):
    id: _Id
    file_name: str
    height: Any = None
    width: Any = None


class _Category(Struct):
    id: _Id
    name: str | None = None


class _Runs(Struct):
    counts: str | list[int]
    size: tuple[int, int]


class _Owner(Struct):
    image_id: _Id
    id: Any = None


class _Object(Struct):
    category_id: _Id | None = None
    segmentation: list[list[float] | float] | _Runs | None = None
    bbox: list[float] | None = None


def read(path: Path, content: bytes) -> Catalogue | None:
    document = top_level(content)
    if isinstance(document, list):
        return _read(path, document, None, [])
    if not {"images", "annotations"} & document.keys():
        return None

    def section(name: str, kind: Any, default: bytes) -> Any:
        with at(f'"{name}"'):
            return decode(document.get(name, default), kind)

    images = section("images", list[_Image] | None, b"null")
    categories = section("categories", list[_Category], b"[]")
    return _read(path, section("annotations", list[Raw], b"[]"), images, categories)


def _read(
    path: Path, objects: list[Raw], images: list[_Image] | None, categories: list[_Category]
) -> Catalogue:
    classes = {str(own.id): Class(str(own.id), own.name) for own in categories}
    shapes: dict[str, list[Shape]] = defaultdict(list)
    errors: dict[str, str] = {}
    strays = []
    for number, text in enumerate(objects):
        place, owner = f"annotations[{number}]", None
        try:
            owner = decode(text, _Owner)
            place = place if owner.id is None else f"annotation {owner.id}"
            shapes[str(owner.image_id)] += _shapes(decode(text, _Object), classes, place)
        except ValueError as error:
            if owner is None:
                strays.append(Entry(Annotation(path), place, f"{path}: {place}: {error}"))
            else:
                errors.setdefault(str(owner.image_id), f"{path}: {place}: {error}")

    entries = []
    for image in images or ():
        key, sides = str(image.id), (image.height, image.width)
        size = stated_size(*sides) if all(isinstance(side, int | float) for side in sides) else None
        annotation = Annotation(path, tuple(shapes.get(key, ())), size=size)
        entries.append(Entry(annotation, image.file_name, errors.get(key)))
    listed = {str(image.id) for image in images or ()}
    for key in (key for key in shapes if key not in listed):
        # Without a list of images, an id is the stem of its image's name.
        name = int(key) if key.isdecimal() else key
        annotation = Annotation(path, tuple(shapes[key]))
        entries.append(Entry(annotation, f"image id {key}" if images else name, errors.get(key)))
    return Catalogue(entries + strays, tuple(classes.values()))


def _shapes(found: _Object, classes: dict[str, Class], place: str) -> list[Shape]:
    """Take the object's segmentation, or its box if it has none."""
    key = str(found.category_id)
    label = classes.get(key) or Class(None if found.category_id is None else key, None)
    if isinstance(found.segmentation, _Runs):
        counts, (height, width) = found.segmentation.counts, found.segmentation.size
        letters = counts.encode() if isinstance(counts, str) else run_lengths.compress(counts)
        return [Shape("bitmap", (pack([0, 0, width, height]), letters), label, place)]
    outlines: list[Any] = found.segmentation or []
    if outlines and not all(isinstance(own, list) for own in outlines):
        outlines = [decode(repr(outlines).encode(), list[float])]  # Some tools omit a level.
    packed = [pack(own) for own in outlines if own]
    # Real files hold slivers of one or two points, which cover nothing.
    if polygons := [polygon([own], label, place) for own in packed if len(own) > 2 * 16]:
        return polygons
    if found.bbox is None or len(found.bbox) != 4:
        raise ValueError("it needs a polygon of three points or more, or a bbox of four numbers")
    left, top, across, down = found.bbox
    return [box((left, top, left + across, top + down), label, place)]
