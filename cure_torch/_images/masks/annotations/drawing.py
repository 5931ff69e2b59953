"""Rasterises shapes. A polygon covers the pixels whose centres it holds, a box all it touches."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags, Pixels
from cure_torch._images.masks.annotations import run_lengths
from cure_torch._images.masks.annotations.annotation import at
from cure_torch._images.masks.annotations.shapes import Shape
from cure_torch._images.masks.scaling import enlarge

ToPixels = Callable[[Pixels], Pixels]  # From a file's (n, 2) coordinates to x and y in the image.

_ROUNDING = 0.02  # A box that reaches less far into a pixel was rounded when it was written.
_FAR = 1e7  # GDAL draws in 32-bit integers.


def draw(shapes: Iterable[Shape], to_pixels: ToPixels, window: Box) -> Flags:
    """Return what the shapes cover in a window of the image."""
    marks = np.zeros(window.shape, np.uint8)

    def to_window(points: Pixels) -> Pixels:
        return np.asarray((to_pixels(points) - (window.left, window.top)).clip(-_FAR, _FAR))

    polygons, lines = [], []
    for shape in shapes:
        if shape.kind == "polygon":
            rings = [to_window(shape.points(part)).tolist() for part in range(len(shape.parts))]
            polygons.append({"type": "Polygon", "coordinates": [ring + ring[:1] for ring in rings]})
        elif shape.kind == "line":
            points = to_window(shape.points()).tolist()
            lines += [{"type": "LineString", "coordinates": points}] * (len(points) > 1)
            lines.append({"type": "MultiPoint", "coordinates": points})
        else:
            _draw_upright(shape, to_window(shape.points()), marks)
    for geometries, all_touched in ((polygons, False), (lines, True)):
        if geometries:
            from rasterio.features import rasterize

            rasterize(geometries, out=marks, all_touched=all_touched)
    return marks.view(bool)


def outside(shapes: Iterable[Shape], to_pixels: ToPixels, size: tuple[int, ...]) -> list[str]:
    """Return the places of the objects that lie wholly outside an image of this size."""
    is_inside: dict[str, bool] = {}
    for shape in shapes:
        points = to_pixels(shape.points())
        reaches = (points.max(0) >= 0).all() and (points.min(0) <= size[::-1]).all()
        is_inside[shape.place] = is_inside.get(shape.place, False) or bool(reaches)
    return [place for place, inside in is_inside.items() if not inside]


def _draw_upright(shape: Shape, corners: Pixels, marks: Pixels) -> None:
    """Draw a box, or a bitmap that fills one."""
    sides = zip(corners[0, ::-1] + _ROUNDING, corners[1, ::-1] - _ROUNDING, strict=True)
    box = Box(*(slice(math.floor(first), math.ceil(last)) for first, last in sides))
    inside = box.overlap(Box.whole(marks.shape))
    if min(inside.shape) <= 0:
        return
    if shape.kind == "box":
        marks[inside] = True
        return
    width, height = np.ptp(shape.points(), axis=0).astype(int).tolist()
    with at(shape.place):
        flags = run_lengths.decode(shape.parts[1], (height, width))
    marks[inside] |= enlarge(flags, box.shape)[inside.within(box)]
