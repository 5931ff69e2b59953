"""What the names of an xarray's dimensions mean."""

from typing import Any

_NAMES = {
    "down": "y lat latitude row rows northing height",
    "across": "x lon longitude col column columns easting width",
    "time": "t time times date dates day month year frame frames valid_time step",
    "depth": "z depth level lev plev slice slices plane altitude",
    "channel": "c band bands channel channels colour color rgb wavelength variable",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}


def role_of(array: Any, dimension: Any) -> str | None:
    """Return "down", "across", "time", "depth" or "channel"; or None if nothing tells."""
    if dimension in array.coords and array[dimension].dtype.kind in "mM":
        return "time"
    return _ROLES.get(str(dimension).lower())


def other_axes(array: Any) -> list[int] | None:
    """Return the axes other than rows and columns, that of the frames first, if names tell."""
    roles = [role_of(array, dimension) for dimension in array.dims]
    unplaced = [axis for axis, role in enumerate(roles) if role not in ("down", "across")]
    named = [axis for axis in unplaced if roles[axis]]
    rank = {"time": 0, "depth": 1, None: 2, "channel": 3}
    for axes in (unplaced, named):
        if len(axes) == array.ndim - 2:
            return sorted(axes, key=lambda axis: rank[roles[axis]])
    return None
