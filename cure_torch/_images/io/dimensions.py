"""Recognises the roles of an xarray's dimensions, such as time and latitude, from their names."""

import re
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
_STANDARD_NAMES = {
    **dict.fromkeys(("latitude", "grid_latitude", "projection_y_coordinate"), "down"),
    **dict.fromkeys(("longitude", "grid_longitude", "projection_x_coordinate"), "across"),
}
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
        if role := _STANDARD_NAMES.get(str(attributes.get("standard_name"))):
            return role
        if units := re.fullmatch(
            r"degrees?_?(n|e)(orth|ast)?", str(attributes.get("units")).lower()
        ):
            return "down" if units[1] == "n" else "across"
        if str(attributes.get("positive")).lower() in ("up", "down"):
            return "depth"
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


def holds_longitudes(array: Any, dimension: Any) -> bool:
    if not _has_numbers(array, dimension):
        return False
    units = str(array[dimension].attrs.get("units")).lower()
    return str(dimension).lower().startswith("lon") or "east" in units


def direction_of_depth(array: Any, dimension: Any) -> int:
    """Return 1 or -1 if a dimension's later levels lie deeper or higher in the sea, and else 0."""
    if not _has_numbers(array, dimension) or role_of(array, dimension) != "depth":
        return 0
    levels = array[dimension]
    names = f"{dimension} {levels.attrs.get('standard_name')}".lower()
    if "depth" not in names and str(levels.attrs.get("positive")).lower() != "down":
        return 0
    return int(np.sign(abs(float(levels[-1])) - abs(float(levels[0]))))


def names_if_degrees(array: Any) -> str:
    """Return all that names a variable's quantity if its unit is the degree of angle, else ""."""
    if not re.fullmatch(r"deg(rees?)?([_ ]t(rue)?)?|°", str(array.attrs.get("units")).lower()):
        return ""
    return f"{array.name} {array.attrs.get('standard_name', '')} {array.attrs.get('long_name', '')}"


def spans_the_globe(array: Any, dimension: Any) -> bool:
    """Return whether a dimension holds longitudes all around, so that its ends adjoin."""
    if not holds_longitudes(array, dimension) or array.sizes[dimension] < _NARROWEST:
        return False
    values = array[dimension].values
    step = np.median(abs(np.diff(values.astype(float))))
    return bool(abs(step * len(values) - 360) < step / 2)


def units_of(array: Any) -> dict[str, Any]:
    """Return the attributes of a variable that also hold for its standard deviations."""
    return {key: array.attrs[key] for key in ("units", "grid_mapping") if key in array.attrs}


def _has_numbers(array: Any, dimension: Any) -> bool:
    return dimension in array.indexes and array[dimension].dtype.kind in "iuf"
