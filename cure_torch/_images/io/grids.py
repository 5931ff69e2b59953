"""Gridded variables, as NetCDF, Zarr and an xarray `Dataset` hold them.

xarray decodes and encodes the values. They are stored through each format's own library, in a copy
of the file, so that all else stays as it was.
"""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags, Meaning, Pixels, Volume
from cure_torch._images.io.dimensions import spans_the_globe, split_dimensions

_ENTRIES_AT_ONCE = 1 << 19  # A few megabytes, which hold the chunks of a small grid.
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def is_gridded(array: Any) -> bool:
    """Whether a `DataArray` holds numbers on rows and columns."""
    is_bounds = any(
        coordinate.attrs.get("bounds") == array.name for coordinate in array.coords.values()
    )
    return array.dtype.kind in "iuf" and not is_bounds and split_dimensions(array) is not None


def choose_variables(arrays: dict[str, Any], names: Sequence[str], where: str) -> dict[str, Any]:
    """Return the `DataArray`s of these names, or with none all that are gridded."""
    gridded = {name: array for name, array in arrays.items() if is_gridded(array)}
    for name in names:
        if name not in gridded:
            known = ", ".join(gridded) or "none"
            raise ValueError(f"{where} has no gridded variable {name!r}; it has {known}")
    if not gridded:
        raise ValueError(f"{where} has no variable on a grid")
    if names:
        return {name: gridded[name] for name in names}
    # Flags that come with measurements say how good those are, and are no map of their own.
    quantities = {name: own for name, own in gridded.items() if not _are_flags(own)}
    return quantities or gridded


def _are_flags(array: Any) -> bool:
    return bool(array.attrs.keys() & {"flag_values", "flag_masks"})


def volumes_of(name: str, array: Any, stored: Any) -> Iterator["GridVolume"]:
    """Yield a variable's volumes. A stack runs along time, or else depth; each other index is one.

    array: The variable as an undecoded `DataArray`, which tells its dimensions and attributes.
    stored: Its values, which NumPy's slices read and write.
    """
    dimensions = split_dimensions(array)
    assert dimensions is not None
    others = [own for own in array.dims if own not in dimensions]
    dtype = _decode(array.attrs, np.zeros(1, array.dtype)).dtype
    meaning = Meaning(
        measured=True,
        categorical=_are_flags(array),
        wraps=spans_the_globe(array, dimensions.columns),
        is_series=dimensions.frames is not None,
    )
    shape = tuple(array.sizes.get(own, 1) for own in dimensions)
    for index in itertools.product(*(range(array.sizes[own]) for own in others)):
        fixed = dict(zip(others, index, strict=True))
        yield GridVolume(
            shape=shape,
            dtype=dtype,
            meaning=meaning,
            name=" at ".join([name, *(f"{own} {at}" for own, at in fixed.items())]),
            is_stack=shape[0] > 1,
            is_chunked=True,
            variable=name,
            array=array,
            stored=stored,
            dimensions=dimensions,
            fixed=fixed,
        )


@dataclass(kw_only=True, eq=False)
class GridVolume(Volume):
    """A variable at `fixed` indices of the dimensions that are not among its four `dimensions`."""

    variable: str
    array: Any
    stored: Any
    dimensions: tuple[Any, ...]
    fixed: dict[Any, int]

    def __post_init__(self) -> None:
        self._latest: tuple[slice, Pixels] | None = None

    def read(self, frames: slice, box: Box) -> Pixels:
        stored = np.asarray(self.stored[self._index(frames, box)])
        return self._as_volume(_decode(self.array.attrs, stored))

    def read_frame(self, frame: int, box: Box) -> Pixels:
        """Read several frames at once, since a chunk often spans them."""
        count = _ENTRIES_AT_ONCE // (self.shape[1] * self.whole.area)
        if box != self.whole or count < 2:
            return np.asarray(super().read_frame(frame, box))
        if self._latest is None or frame not in range(self.shape[0])[self._latest[0]]:
            frames = slice(frame, min(frame + count, self.shape[0]))
            self._latest = frames, self.read(frames, box)
        return np.asarray(self._latest[1][frame - self._latest[0].start])

    def write(self, frames: slice, box: Box, values: Pixels, changed: Flags) -> None:
        index, self._latest = self._index(frames, box), None
        stored = np.array(self.stored[index])
        changed = np.broadcast_to(changed, values.shape)
        self._as_volume(stored)[changed] = _encode(self.array.attrs, values[changed], stored.dtype)
        self.stored[index] = stored

    def store_in(self, target: Any, values: Pixels) -> None:
        """Write other (T, C, H, W) values into an array with the variable's dimensions."""
        for frame, strip in itertools.product(range(self.shape[0]), self.strips()):
            index = self._index(slice(frame, frame + 1), strip)
            part = np.empty(
                [len(range(size)[own]) for size, own in zip(self.array.shape, index, strict=True)],
                values.dtype,
            )
            self._as_volume(part)[...] = values[frame, :, *strip]
            target[index] = part

    def _index(self, frames: slice, box: Box) -> tuple[slice, ...]:
        slices = {own: slice(at, at + 1) for own, at in self.fixed.items()}
        slices |= dict(zip(self.dimensions, (frames, slice(None), *box), strict=True))
        return tuple(slices[own] for own in self.array.dims)

    def _as_volume(self, stored: Pixels) -> Pixels:
        """Return a view of a stored part as (T, C, h, w)."""
        present = [own for own in self.dimensions if own is not None]
        order = [self.array.dims.index(own) for own in (*self.fixed, *present)]
        new_axes = (None if own is None else slice(None) for own in self.dimensions)
        return stored.transpose(order)[*(0 for _ in self.fixed), *new_axes]


def _decoded(attributes: dict[str, Any], stored: Pixels) -> Any:
    import xarray

    packing = {key: attributes[key] for key in _PACKING if key in attributes}
    dimensions = [f"axis{number}" for number in range(stored.ndim)]
    with warnings.catch_warnings(action="ignore"):  # xarray remarks on several fill values.
        return xarray.decode_cf(xarray.Dataset({"v": (dimensions, stored, packing)}))["v"].variable


def _decode(attributes: dict[str, Any], stored: Pixels) -> Pixels:
    return np.asarray(_decoded(attributes, stored).values)


def _encode(attributes: dict[str, Any], values: Pixels, dtype: np.dtype[Any]) -> Pixels:
    """Return what to store for some values. None wraps around, or reads as missing."""
    import xarray

    encoding = _decoded(attributes, np.zeros(1, dtype)).encoding | {"dtype": dtype}
    encoding.pop("missing_value", None)
    if dtype.kind != "f":
        unsigned = str(attributes.get("_Unsigned")).lower() == "true"
        limits = np.iinfo(f"u{dtype.itemsize}" if unsigned else dtype)
        ends = np.array([limits.min, limits.max], limits.dtype).astype(dtype)
        plain = {key: attributes[key] for key in _PACKING[2:] if key in attributes}
        values = values.clip(*np.sort(_decode(plain, ends)))
    with warnings.catch_warnings(action="ignore"):
        encoded = xarray.conventions.encode_cf_variable(
            xarray.Variable("n", values, encoding=encoding)
        )
    stored = np.array(encoded.values, dtype)
    for _ in range(2):  # There are two attributes that may name a missing value.
        clashes = stored[is_missing := np.isnan(_decode(attributes, stored))]
        if dtype.kind == "f":
            stored[is_missing] = np.nextafter(clashes, np.inf)
        else:
            is_top = (clashes == np.iinfo(dtype).max) | (clashes == -1)
            stored[is_missing] = np.where(is_top, clashes - 1, clashes + 1)
    return stored
