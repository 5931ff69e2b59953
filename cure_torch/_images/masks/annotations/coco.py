"""COCO: a data set's images, categories and annotations, or a detector's bare list."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from msgspec import Raw, Struct

from cure_torch._images.masks.annotations import run_lengths
from cure_torch._images.masks.annotations.annotation import (
    Annotation,
    Catalogue,
    Entry,
    at,
    stated_size,
)
from cure_torch._images.masks.annotations.json_text import decode, top_level
from cure_torch._images.masks.annotations.shapes import Shape, pack, turned_box
from cure_torch._images.masks.classes import Class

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


class _Object(_Owner):
    category_id: _Id | None = None
    segmentation: list[list[float] | float] | _Runs | None = None
    bbox: list[float] | None = None
    attributes: Any = None
    rotation: Any = None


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
    classes = {str(category.id): Class(str(category.id), category.name) for category in categories}
    shapes: dict[str, list[Shape]] = defaultdict(list)
    errors: dict[str, str] = {}
    strays = []
    for number, text in enumerate(objects):
        try:
            found = decode(text, _Object)
            shapes[str(found.image_id)] += _shapes(found, classes, _place(found, number))
        except (ValueError, TypeError) as error:
            owner = _owner(text)
            message = f"{path}: {_place(owner, number)}: {error}"
            if owner is None:
                strays.append(Entry(Annotation(path), _place(owner, number), message))
            else:
                errors.setdefault(str(owner.image_id), message)

    first_names: dict[str, str] = {}
    for image in images or ():
        first = first_names.setdefault(str(image.id), image.file_name)
        if first != image.file_name and str(image.id) in shapes:
            errors[str(image.id)] = (
                f"{path}: {first} and {image.file_name} both have the id {image.id}, so their "
                "annotations cannot be told apart. Give each image an id of its own."
            )

    entries = []
    for image in images or ():
        key, sides = str(image.id), (image.height, image.width)
        size = stated_size(*sides) if all(isinstance(side, int | float) for side in sides) else None
        entries.append(_entry(path, shapes.get(key, []), size, image.file_name, errors.get(key)))
    listed = {str(image.id) for image in images or ()}
    for key in (key for key in shapes | errors if key not in listed):
        # Without a list of images, an id is the stem of its image's name.
        name = int(key) if key.isdecimal() else key
        name = f"image id {key}" if images else name
        entries.append(_entry(path, shapes.get(key, []), None, name, errors.get(key)))
    return Catalogue(entries + strays, tuple(classes.values()))


def _owner(text: Raw) -> _Owner | None:
    """Return which image a malformed annotation is for, if it says that much."""
    try:
        return decode(text, _Owner)
    except ValueError:
        return None


def _place(owner: _Owner | None, number: int) -> str:
    return f"annotation {owner.id}" if owner and owner.id is not None else f"annotations[{number}]"


def _shapes(found: _Object, classes: dict[str, Class], place: str) -> list[Shape]:
    """Take the object's segmentation, or its box if it has none."""
    key = str(found.category_id)
    label = classes.get(key) or Class(None if found.category_id is None else key, None)
    if isinstance(found.segmentation, _Runs):
        counts, (height, width) = found.segmentation.counts, found.segmentation.size
        letters = counts.encode() if isinstance(counts, str) else run_lengths.compress(counts)
        return [Shape("bitmap", (pack([0, 0, width, height]), letters), label, place)]
    outlines: list[Any] = found.segmentation or []
    if float in map(type, outlines):
        outlines = [decode(repr(outlines).encode(), list[float])]  # Some tools omit a level.
    # Real files hold slivers of one or two points, which cover nothing.
    polygons = [
        Shape("polygon", (pack(outline),), label, place) for outline in outlines if len(outline) > 4
    ]
    if polygons:
        return polygons
    if found.bbox is None or len(found.bbox) != 4:
        raise ValueError("it needs a polygon of three points or more, or a bbox of four numbers")
    left, top, across, down = found.bbox
    attributes = found.attributes if isinstance(found.attributes, dict) else {}
    degrees = float(attributes.get("rotation") or found.rotation or 0)  # As CVAT writes it.
    return [turned_box((left, top, left + across, top + down), degrees, label, place)]


def _entry(
    path: Path,
    shapes: list[Shape],
    size: tuple[int, int] | None,
    name: str | int,
    error: str | None,
) -> Entry:
    """Return an image's entry. Run lengths cover a whole image, and so state its size too."""
    for shape in (shape for shape in shapes if shape.kind == "bitmap"):
        width, height = shape.points()[1].astype(int).tolist()
        size = size or (height, width)
        if size != (height, width):
            error = error or (
                f"{path}: {shape.place} is a mask of {width} x {height} pixels, but the size of "
                f"its image is given as {size[1]} x {size[0]}. Resize one to match the other."
            )
    return Entry(Annotation(path, tuple(shapes), size=size), name, error)
