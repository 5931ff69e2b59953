"""GeoJSON: features in map coordinates, for a raster that says where it lies."""

from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Raw, Struct

from cure_torch._images.masks.annotations.annotation import Annotation, Catalogue, Entry, at
from cure_torch._images.masks.annotations.json_text import decode, members
from cure_torch._images.masks.annotations.shapes import Shape, pack_points, polygon
from cure_torch._images.masks.classes import Class

SUFFIXES = (".geojson", ".json")

_DEGREES = "OGC:CRS84"
_NAME_KEYS = ("class", "class_name", "classname", "label", "category", "type", "name")
_ID_KEYS = ("class_id", "category_id", "label_id")

_Point = Annotated[list[float], Meta(min_length=2)]


class _Node(Struct):
    """A feature or a geometry."""

    type: str
    properties: dict[str, Any] | None = None
    geometry: "_Node | None" = None
    geometries: list["_Node"] = []
    coordinates: Raw = Raw(b"[]")


def read(path: Path, content: bytes) -> Catalogue | None:
    document = members(content)
    if not {"features", "geometry", "geometries", "coordinates"} & document.keys():
        return None
    shapes = []
    features = decode(document["features"], list[Raw]) if "features" in document else [content]
    for number, text in enumerate(features):
        with at(f"features[{number}]") as place:
            feature = decode(text, _Node)
            shapes += _shapes(feature, _class(feature.properties or {}), place)
    crs = _stated_crs(document["crs"]) if "crs" in document else None
    # The standard has degrees only, but many files hold the raster's own coordinates.
    if crs is None and all((abs(shape.points()) <= (360, 90)).all() for shape in shapes):
        crs = _DEGREES
    return Catalogue([Entry(Annotation(path, tuple(shapes), "map", crs=crs))])


def _shapes(node: _Node, label: Class, place: str) -> list[Shape]:
    if node.type in ("Feature", "GeometryCollection"):
        parts = [node.geometry] if node.geometry else node.geometries
        return [shape for part in parts for shape in _shapes(part, label, place)]
    kind = node.type.removeprefix("Multi")
    nestings: dict[str, Any] = {
        "Point": _Point,
        "LineString": list[_Point],
        "Polygon": list[list[_Point]],
    }
    if kind not in nestings:
        raise ValueError(f"{node.type!r} is not a GeoJSON geometry")
    is_single = kind == node.type
    nesting: Any = nestings[kind]
    geometries = decode(node.coordinates, nesting if is_single else list[nesting])
    geometries = list(filter(None, [geometries] if is_single else geometries))
    if kind == "Polygon":
        return [polygon(map(pack_points, rings), label, place) for rings in geometries]
    lines = [[point] for point in geometries] if kind == "Point" else geometries
    return [Shape("line", (pack_points(line),), label, place) for line in lines]


def _class(properties: dict[str, Any]) -> Class:
    given = {key.lower(): str(value) for key, value in properties.items() if value is not None}
    number, name = (
        next((given[key] for key in keys if key in given), None) for keys in (_ID_KEYS, _NAME_KEYS)
    )
    return Class(number, name)


def _stated_crs(text: Raw) -> str | None:
    import rasterio
    from rasterio.crs import CRS

    match decode(text, Any):
        case None:
            return None
        case {"properties": {"name": str(name)}} if "/" not in name:  # GDAL would fetch a URL.
            with at('"crs"'), rasterio.Env():
                return str(CRS.from_user_input(name))
    raise ValueError('"crs" must name a reference system, such as EPSG:32633')
