"""Recognises the roles of an xarray's dimensions, such as time and latitude, from their names."""

from typing import Any, NamedTuple

import numpy as np

_NAMES = {
    "down": "y lat latitude row rows northing height rlat south_north ny",
    "across": "x lon longitude col column columns easting width rlon west_east nx",
    "time": "t time times date dates day month year frame frames valid_time step",
    "depth": "z depth level lev plev slice slices plane altitude",
    "channel": "c band bands channel channels colour color rgb wavelength variable",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_CF_AXES = {"Y": "down", "X": "across", "T": "time", "Z": "depth"}
_FRAMES_FIRST = {"time": 0, "depth": 1, None: 2, "channel": 3}
_NARROWEST = 3  # A shorter dimension holds bounds or components, and is no side of a grid.


class Dimensions(NamedTuple):
    """The names of a variable's dimensions, in the order of a volume's. Two may be absent."""

    frames: Any
    channels: Any
    rows: Any
    columns: Any


def role_of(array: Any, dimension: Any) -> str | None:
    """Return "down", "across", "time", "depth" or "channel"; or None if nothing tells."""
    if dimension in array.coords:
        attributes = array[dimension].attrs
        if array[dimension].dtype.kind in "mM" or " since " in str(attributes.get("units")):
            return "time"
        if role := _CF_AXES.get(str(attributes.get("axis"))):
            return role
    return _ROLES.get(str(dimension).lower())


def other_axes(array: Any) -> list[int] | None:
    """Return the axes other than rows and columns, that of the frames first, if names tell."""
    roles = [role_of(array, dimension) for dimension in array.dims]
    unplaced = [axis for axis, role in enumerate(roles) if role not in ("down", "across")]
    named = [axis for axis in unplaced if roles[axis]]
    for axes in (unplaced, named):
        if len(axes) == array.ndim - 2:
            return sorted(axes, key=lambda axis: _FRAMES_FIRST[roles[axis]])
    return None


def split_dimensions(array: Any) -> Dimensions | None:
    """Say which dimensions make a volume, or return None if a variable is not on a grid."""
    roles = {name: role_of(array, name) for name in array.dims}
    sides = [name for name, role in roles.items() if role in ("down", "across")]
    if len(sides) != 2:
        sides = [name for name, role in roles.items() if role in ("down", "across", None)][-2:]
    if len(sides) != 2 or min(array.sizes[name] for name in sides) < _NARROWEST:
        return None
    sides.sort(key=lambda name: roles[name] == "across")
    by_role = {
        role: name for name, role in roles.items() if name not in sides and array.sizes[name] > 1
    }
    frames = next((by_role[role] for role in ("time", "depth", None) if role in by_role), None)
    return Dimensions(frames, by_role.get("channel"), *sides)


def spans_the_globe(array: Any, dimension: Any) -> bool:
    """Return whether a dimension holds longitudes all around, so that its last one adjoins its
    first.
    """
    if dimension not in array.indexes or array[dimension].dtype.kind not in "iuf":
        return False
    units, values = str(array[dimension].attrs.get("units")).lower(), array[dimension].values
    if (
        not (str(dimension).lower().startswith("lon") or "east" in units)
        or len(values) < _NARROWEST
    ):
        return False
    step = np.median(abs(np.diff(values.astype(float))))
    return bool(abs(step * len(values) - 360) < step / 2)


def units_of(array: Any) -> dict[str, Any]:
    """Return the attributes of a variable that also hold for its standard deviations."""
    return {key: array.attrs[key] for key in array.attrs.keys() & {"units"}}
