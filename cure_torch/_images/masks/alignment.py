"""Aligns a georeferenced mask with its image's grid, or says why that is impossible."""

import itertools
from typing import Any

import numpy as np

from cure_torch._core.notices import warn
from cure_torch._core.volume import Flags, Pixels
from cure_torch._images.io.dimensions import role_of
from cure_torch._images.io.page import Grid

_OUTSIDE = -1  # The index of what the mask does not cover.
_COORDINATE_SLACK = 0.1  # A share of a step. Coordinates are often rounded, or stored as float32.


def must_be_aligned(mask: Grid, image: Grid) -> bool:
    """Return whether a mask lies on another grid than its image.

    A mask of the image's shape whose affine is the identity is matched by position instead.
    """
    is_placeholder = np.array_equal(mask.affine, np.eye(4))
    is_same = np.allclose(mask.affine, image.affine, rtol=1e-9, atol=0) and mask.crs == image.crs
    return mask.shape != image.shape or not (is_placeholder or is_same)


def align_by_affine(name: str, values: Pixels, mask: Grid, image: Grid, outside: float) -> Pixels:
    """Return (..., slices, rows, columns, C) values on the image's grid.

    outside: The value for pixels that the mask does not cover.
    """
    if (
        mask.crs
        and image.crs
        and mask.crs != image.crs
        and mask.crs.to_epsg() != image.crs.to_epsg()
    ):
        raise ValueError(
            f"{name} is georeferenced in another CRS than the image. Reproject it to the same grid."
        )
    exact = (np.linalg.pinv(mask.affine) @ image.affine)[:3]  # From its indices to the mask's.
    rounded = exact.round().astype(int)
    corners = np.array([*itertools.product(*((0, side) for side in image.shape), [1])]).T
    turns = rounded[:, :3]
    is_permutation = np.array_equal(turns @ turns.T, np.eye(3))
    if not is_permutation or abs((exact - rounded) @ corners).max() > 0.5:
        raise ValueError(
            f"{name} lies on another grid than the image: their affine transforms differ in "
            "resolution or angle. Resample it to the image's grid."
        )

    mask_axes = abs(turns).argmax(0)  # For each axis of the image, the mask's.
    values = np.moveaxis(values, -2 - mask_axes, [-2, -3, -4])
    indices = {}
    for axis, mask_axis in enumerate(mask_axes):
        at = turns[mask_axis, axis] * np.arange(image.shape[axis]) + rounded[mask_axis, 3]
        indices[-2 - axis] = np.where((at >= 0) & (at < mask.shape[mask_axis]), at, _OUTSIDE)
    return _take(name, values, indices, outside, "their affine transforms put them on other grids")


def align_by_coordinates(name: str, mask: Any, image: Any) -> Flags:
    """Return a `DataArray` of flags with the axes and the coordinates of another."""
    by_role = {role_of(image, dimension): dimension for dimension in image.dims}
    by_role.pop(None, None)
    strange = [dimension for dimension in mask.dims if dimension not in image.dims]
    mask = mask.squeeze([dim for dim in strange if mask.sizes[dim] == 1], drop=True)
    synonyms = {dim: by_role.get(role_of(mask, dim), dim) for dim in strange if dim in mask.dims}
    mask = mask.rename({old: new for old, new in synonyms.items() if new not in mask.dims})
    if not set(mask.dims) <= set(image.dims):
        if mask.indexes and image.indexes:
            raise ValueError(
                f"{name} has coordinates along {mask.dims}, but the image along {image.dims}. "
                "Rename them, or pass the mask's values alone."
            )
        return np.asarray(mask.transpose(*image.dims, ..., missing_dims="ignore"), bool)

    mask = mask.expand_dims([dim for dim in image.dims if dim not in mask.dims])
    mask = mask.transpose(*image.dims)
    indices = {}
    for axis, dim in enumerate(image.dims):
        if dim in mask.indexes and dim in image.indexes and mask.sizes[dim] > 1:
            is_longitude = str(dim).lower().startswith("lon")
            indices[axis] = _locate(name, mask.indexes[dim], image.indexes[dim], is_longitude)
    return _take(name, np.asarray(mask, bool), indices, False, "their coordinates differ")


def _locate(name: str, available: Any, sought: Any, is_longitude: bool) -> Pixels:
    """Return the position in one pandas index of each label of another."""
    if available.equals(sought):
        return np.arange(len(available))
    if not available.is_unique:
        raise ValueError(f"{name} repeats coordinates of {available.name}, so it cannot be aligned")
    if available.dtype.kind not in "iuf" or sought.dtype.kind not in "iuf":
        return np.asarray(available.get_indexer(sought))
    order = np.argsort(available.values)
    ranked, labels = available.values[order].astype(float), sought.values.astype(float)
    slack = _COORDINATE_SLACK * np.diff(ranked).min()
    if is_longitude:
        labels = (labels - ranked[0] + slack) % 360 + ranked[0] - slack
    at = np.searchsorted(ranked, labels - slack).clip(max=len(ranked) - 1)
    is_found = abs(ranked[at] - labels) <= slack
    is_within = (labels > ranked[0]) & (labels < ranked[-1])
    if (is_within & ~is_found).any():
        raise ValueError(
            f"The coordinates of {name} along {available.name} are not the image's. Interpolate "
            "it onto the image's grid first."
        )
    return np.where(is_found, order[at], _OUTSIDE)


def _take(name: str, values: Pixels, indices: dict[int, Pixels], outside: Any, why: str) -> Pixels:
    """Index some axes, and say so if the mask covers only a part of the image."""
    if any((at == _OUTSIDE).all() for at in indices.values()):
        raise ValueError(f"{name} does not overlap the image, because {why}.")
    if any((at == _OUTSIDE).any() for at in indices.values()):
        warn(
            f"{name} covers only a part of the image, because {why}. It marks nothing in the rest."
        )
    for axis, at in indices.items():
        values = values.take(at, axis)
        np.moveaxis(values, axis, 0)[at == _OUTSIDE] = outside
    return values
