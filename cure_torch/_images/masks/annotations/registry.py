"""The formats of annotations, and the reading of a file or a folder of them."""

import codecs
import os
from pathlib import Path

from cure_torch._core.encodings import as_utf_8, decodes
from cure_torch._core.notices import describe
from cure_torch._images.io.opening import check_is_a_file
from cure_torch._images.masks.annotations import coco, geojson, labelme, voc, yolo
from cure_torch._images.masks.annotations.annotation import Annotation, Catalogue, Entry
from cure_torch._images.masks.classes import LISTS, Class

# Each has `SUFFIXES`, and `read(path, content)`, which returns None for another format's file.
FORMATS = (coco, labelme, geojson, voc, yolo)

_SUFFIXES = {suffix for kind in FORMATS for suffix in kind.SUFFIXES}


def is_annotation_file(path: Path) -> bool:
    """Return whether a file may hold annotations, unlike a class list or a raster's sidecar."""
    name = path.name.lower()
    is_other = name in LISTS or name.endswith(".aux.xml")
    return path.suffix.lower() in _SUFFIXES and not is_other and not os.path.isdir(path)


def read_file(path: Path) -> Catalogue:
    check_is_a_file(path)
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    try:
        if path.suffix.lower() != ".xml" and not _is_utf_8(content):  # XML declares its encoding.
            content = as_utf_8(content)
        for kind in (kind for kind in FORMATS if path.suffix.lower() in kind.SUFFIXES):
            if catalogue := kind.read(path, content):
                return catalogue
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
    raise ValueError(f"{path} is not COCO, YOLO, Pascal VOC, LabelMe or GeoJSON")


def _is_utf_8(content: bytes) -> bool:
    return b"\0" not in content[:4] and (content.isascii() or decodes(content, "utf-8"))


def read_folder(folder: Path, names: list[Path]) -> Catalogue:
    """Read a folder of annotations. A malformed file makes only its own image fail."""
    entries, classes = list[Entry](), list[Class]()
    for name in names:
        try:
            catalogue = read_file(folder / name)
        except (ValueError, OSError) as error:
            catalogue = Catalogue([Entry(Annotation(folder / name), error=describe(error))])
        image_name = name.with_suffix("").as_posix()
        entries += [
            entry._replace(image=image_name) if entry.image is None else entry
            for entry in catalogue.entries
        ]
        classes += catalogue.classes
    return Catalogue(entries, tuple(classes))
