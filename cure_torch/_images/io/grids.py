"""Gridded variables, as NetCDF, Zarr and an xarray `Dataset` hold them.

xarray decodes and encodes the values. They are stored through each format's own library, in a copy
of the file, so that all else stays as it was.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags, Meaning, Pixels, Volume
from cure_torch._images.io.dimensions import (
    direction_of_depth,
    names_if_degrees,
    spans_the_globe,
    split_dimensions,
)
from cure_torch._images.io.packing import decode, encode, integer_encoding, packing_in, valid_range

_ENTRIES_AT_ONCE = 1 << 19  # A few megabytes, which hold the chunks of a small grid.
_MOST_ENTRIES_AT_ONCE = 1 << 25  # For chunks that span many frames. That is 128 MB of floats.
_MOST_FRAMES = 1_000_000


def is_gridded(array: Any) -> bool:
    """Return whether a `DataArray` holds numbers on rows and columns."""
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
            raise ValueError(f"{where} has no gridded variable {name!r}; it has {known}.")
    if not gridded:
        raise ValueError(f"{where} has no variable on a grid, so there is nothing to fill.")
    if names:
        return {name: gridded[name] for name in names}
    # Quality flags describe the measurements beside them, so they are not filled themselves.
    quantities = {name: array for name, array in gridded.items() if not _are_flags(array)}
    return quantities or gridded


def unfilled_variables(arrays: dict[str, Any], chosen: dict[str, Any]) -> list[str]:
    """Return a sentence that names any variables with gaps that are on no grid."""
    names = []
    for name, array in arrays.items():
        is_cheap_to_read = array.size <= _ENTRIES_AT_ONCE and array.chunks is None
        is_left_out = name not in chosen and array.ndim > 0 and not is_gridded(array)
        if is_left_out and is_cheap_to_read and array.dtype.kind in "iuf":
            values = decode(packing_in(array.attrs, array.dtype), array.values)
            names += [str(name)] * bool(np.isnan(values).any())
    return [
        f"The gaps in {', '.join(names)} stay, since only variables on a grid are filled."
    ] * bool(names)


def _are_flags(array: Any) -> bool:
    return bool(array.attrs.keys() & {"flag_values", "flag_masks"})


@dataclass(frozen=True)
class GridAxes:
    """Where one (T, C, H, W) volume lies within a variable that may have further dimensions.

    stored: The names of the variable's dimensions, in their stored order.
    dimensions: The names of the volume's four dimensions. The first two may be None.
    fixed: The index that the volume has along each further dimension.
    """

    stored: tuple[Any, ...]
    dimensions: tuple[Any, ...]
    fixed: dict[Any, int]

    def index(self, frames: slice, box: Box) -> tuple[slice, ...]:
        """Return the slices of the variable that hold a part of the volume."""
        slices = {name: slice(at, at + 1) for name, at in self.fixed.items()}
        slices |= dict(zip(self.dimensions, (frames, slice(None), *box), strict=True))
        return tuple(slices[name] for name in self.stored)

    def as_volume(self, part: Any) -> Any:
        """Return a (T, C, h, w) view of a part that `index` has cut from the variable."""
        new_axes = (None if name is None else slice(None) for name in self.dimensions)
        return part.transpose(self._order)[*(0 for _ in self.fixed), *new_axes]

    def as_stored(self, values: Any) -> Any:
        """Undo `as_volume`."""
        absent = (0 if name is None else slice(None) for name in self.dimensions)
        part = values[*(None for _ in self.fixed), *absent]
        return part.transpose(np.argsort(self._order).tolist())

    @property
    def _order(self) -> list[int]:
        names = (name for name in (*self.fixed, *self.dimensions) if name is not None)
        return [self.stored.index(name) for name in names]


def volumes_of(name: str, array: Any, stored: Any) -> Iterator["GridVolume"]:
    """Yield a variable's volumes: one for each index of the dimensions that a volume lacks.

    array: The variable as a `DataArray`, which tells its dimensions and attributes.
    stored: Its values, which NumPy's slices read and write.
    """
    dimensions = split_dimensions(array)
    assert dimensions is not None
    others = [other for other in array.dims if other not in dimensions]
    packing = packing_in(array.attrs, array.dtype)
    meaning = Meaning(
        measured=True,
        categorical=_are_flags(array),
        wraps=spans_the_globe(array, dimensions.columns),
        is_series=dimensions.frames is not None,
        downwards=direction_of_depth(array, dimensions.frames),
        valid_range=valid_range(array.attrs, packing or array.encoding),
        in_degrees=names_if_degrees(array),
    )
    shape = tuple(array.sizes.get(dimension, 1) for dimension in dimensions)
    frames = shape[0] * math.prod(array.sizes[other] for other in others)
    if not 0 < frames <= _MOST_FRAMES:
        raise ValueError(
            f"{name} has {frames:,} dates or levels, but from 1 to {_MOST_FRAMES:,} can be filled."
        )
    frames_in_a_chunk = array.encoding.get("preferred_chunks", {}).get(dimensions.frames, 1)
    for index in itertools.product(*(range(array.sizes[other]) for other in others)):
        fixed = dict(zip(others, index, strict=True))
        yield GridVolume(
            shape=shape,
            dtype=decode(packing, np.zeros(1, array.dtype)).dtype,
            meaning=meaning,
            name=" at ".join([name, *(f"{other} {at}" for other, at in fixed.items())]),
            is_stack=shape[0] > 1,
            is_chunked=True,
            variable=name,
            stored=stored,
            axes=GridAxes(array.dims, dimensions, fixed),
            packing=packing,
            frames_in_a_chunk=int(np.max(frames_in_a_chunk)),
            encoding={} if packing else integer_encoding(array),
        )


@dataclass(kw_only=True, eq=False)
class GridVolume(Volume):
    """One volume of a gridded variable, in a file or in memory.

    variable: The variable's name.
    stored: Its values, which NumPy's slices read and write.
    packing: The CF attributes by which those values are decoded.
    encoding: If xarray has already decoded them from integers, how it would store them again.
    frames_in_a_chunk: How many frames a chunk of the file spans.
    """

    variable: str
    stored: Any
    axes: GridAxes
    packing: dict[str, Any]
    encoding: dict[str, Any]
    frames_in_a_chunk: int = 1

    def __post_init__(self) -> None:
        self._latest: tuple[range, Box, Pixels] | None = None

    def holding(self, values: Pixels) -> "GridVolume":
        """Return a volume like this one, whose stored values are some (T, C, H, W) frames."""
        axes = GridAxes(tuple("TCHW"), tuple("TCHW"), {})
        return replace(self, shape=values.shape, stored=values, axes=axes)

    def read(self, frames: slice, box: Box) -> Pixels:
        stored = np.array(self.stored[self.axes.index(frames, box)])
        return np.asarray(self.axes.as_volume(decode(self.packing, stored)))

    def read_frame(self, frame: int, box: Box) -> Pixels:
        """Read several frames at once and keep them, since a stored chunk often spans them."""
        if self._latest is None or frame not in self._latest[0] or box != self._latest[1]:
            entries, count = self.shape[1] * box.area, 1
            if box == self.whole:
                in_chunk = min(self.frames_in_a_chunk, _MOST_ENTRIES_AT_ONCE // entries)
                count = max(1, _ENTRIES_AT_ONCE // entries, in_chunk)
            first = frame - frame % count
            frames = range(first, min(first + count, self.shape[0]))
            self._latest = frames, box, self.read(slice(frames.start, frames.stop), box)
        return np.asarray(self._latest[2][frame - self._latest[0].start])

    def finish(self, stop: int) -> None:
        if self._latest and self._latest[0].stop <= stop:
            self._latest = None

    def write(self, frames: slice, box: Box, values: Pixels, changed: Flags) -> None:
        index, self._latest = self.axes.index(frames, box), None
        stored = np.array(self.stored[index])
        changed = np.broadcast_to(changed, values.shape)
        new = self._as_storable(values[changed], stored)
        self.axes.as_volume(stored)[changed] = encode(self.packing, new, stored.dtype)
        self.stored[index] = stored

    def store_in(self, target: Any, source: Volume) -> None:
        """Copy a volume of this shape into an array that has the variable's dimensions."""
        for frame, strip in itertools.product(range(self.shape[0]), self.strips()):
            frames = slice(frame, frame + 1)
            part = self.axes.as_stored(source.read(frames, strip))
            target[self.axes.index(frames, strip)] = part

    def _as_storable(self, new: Pixels, old: Pixels) -> Pixels:
        """Round new values as the file that a decoded variable came from would.

        An encoding that would change known values is out of date, and is ignored.
        """
        if not self.encoding:
            return new

        def stored_and_read(values: Pixels) -> Pixels:
            return decode(self.encoding, encode(self.encoding, values, self.encoding["dtype"]))

        known = old[np.isfinite(old)]
        return stored_and_read(new) if np.array_equal(stored_and_read(known), known) else new
