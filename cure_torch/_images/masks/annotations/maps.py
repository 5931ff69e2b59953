"""Shapes in map coordinates, and the rasters that they fall on."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cure_torch._core.volume import Pixels
from cure_torch._images.io.image_file import ImageFile
from cure_torch._images.io.page import Grid
from cure_torch._images.masks.annotations.annotation import Annotation
from cure_torch._images.masks.annotations.drawing import ToPixels


def map_to_pixels(annotation: Annotation, image: ImageFile) -> list[ToPixels]:
    """Return each way in which shapes lie on a raster. Longitudes repeat every 360 degrees."""
    if image.grid is None or (
        np.array_equal(image.grid.affine[:2, :2], np.eye(2)) and not image.grid.crs
    ):
        raise ValueError(
            f"{annotation.path} holds map coordinates, but {image.path} is not georeferenced. Use "
            "a mask in pixel coordinates."
        )
    is_geographic = image.grid.crs is not None and image.grid.crs.is_geographic
    shifts = (0, -360, 360) if is_geographic else (0,)
    return [partial(_to_pixels, annotation.crs, image.grid, shift) for shift in shifts]


class MapIndex:
    """The shapes of one file, from which each raster takes those that come near it."""

    def __init__(self, annotation: Annotation) -> None:
        self._annotation = annotation
        outlines = [shape.points() for shape in annotation.shapes]
        self._points = np.concatenate([np.empty((0, 2)), *outlines])
        self._starts = np.cumsum([0, *map(len, outlines)])[:-1]
        self._is_used = np.zeros(len(outlines), bool)

    def share_of(self, image: ImageFile) -> Annotation:
        is_near = np.zeros_like(self._is_used)
        for to_pixels in map_to_pixels(self._annotation, image):
            points = to_pixels(self._points)
            assert image.grid is not None
            lows, highs = (ends.reduceat(points, self._starts) for ends in (np.minimum, np.maximum))
            is_near |= ((lows < image.grid.shape[:2]) & (highs >= 0)).all(1)
        self._is_used |= is_near
        shapes = tuple(self._annotation.shapes[number] for number in np.flatnonzero(is_near))
        return replace(self._annotation, shapes=shapes)

    def unused(self) -> list[str]:
        """Return the places of the features that have fallen on no raster."""
        places = [shape.place for shape in self._annotation.shapes]
        used = {place for place, is_used in zip(places, self._is_used, strict=True) if is_used}
        return [place for place in dict.fromkeys(places) if place not in used]


def _to_pixels(crs: str | None, grid: Grid, shift: float, points: Pixels) -> Pixels:
    if crs and grid.crs:
        points = _reprojected(points, crs, grid.crs)
    from_pixels, origin = grid.affine[:2, :2], grid.affine[:2, 3]
    return np.asarray((np.add(points, (shift, 0)) - origin) @ np.linalg.pinv(from_pixels).T + 0.5)


def _reprojected(points: Pixels, source: str, target: Any) -> Pixels:
    """Reproject points. One that the projection cannot show, as beyond the horizon, becomes NaN."""
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    try:
        moved = np.transpose(transform(source, target, *points.T))
    except CPLE_BaseError:
        if len(points) == 1:
            return np.full((1, 2), np.nan)
        moved = np.concatenate(
            [_reprojected(half, source, target) for half in np.array_split(points, 2)]
        )
    return np.where(np.isfinite(moved), moved, np.nan)
