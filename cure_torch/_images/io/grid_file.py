"""The back end that NetCDF and Zarr share."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Volume
from cure_torch._images.io.dimensions import holds_longitudes, units_of
from cure_torch._images.io.grids import GridVolume, choose_variables, unfilled_variables, volumes_of
from cure_torch._images.io.image_file import ImageFile, LazyPages, reading
from cure_torch._images.io.losses import Loss
from cure_torch._images.io.page import Grid, Page, check_size
from cure_torch._images.io.registry import Format, format_of, suffix_of

_UNDECODED: Any = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "cache"), False
)


class GridFile(ImageFile):
    """A subclass names its format and xarray's `engine`, and opens the stored arrays.

    Attributes:
        copy_resources: All that must be closed for the output to be complete.
    """

    format_name: str
    engine: Any

    def __init__(self, path: Path, options: Options) -> None:
        import xarray

        super().__init__(path)
        self.copy_resources = self.resources.enter_context(ExitStack())
        self._groups = xarray.open_groups(path.absolute(), **self.engine, **_UNDECODED)
        arrays: dict[str, Any] = {}
        for group, dataset in self._groups.items():
            self.resources.callback(dataset.close)
            dataset = self._with_inherited_coordinates(group)
            arrays |= {f"{group}/{name}".lstrip("/"): array for name, array in dataset.items()}
        self._all_arrays, self._is_chosen = arrays, bool(options.variable)
        self._grids: list[GridVolume] = []
        self._arrays = choose_variables(arrays, options.variable, "the file")
        for name, array in self._arrays.items():
            self._grids += volumes_of(name, array, _Guarded(array.variable, path))
            check_size(self._grids[-1].whole.area, options.max_pixels)

        self.volumes, self.positions = {}, []
        frames: list[tuple[GridVolume, int]] = []
        for volume in self._grids:
            self.volumes[volume] = range(len(frames), len(frames) + volume.shape[0])
            frames += [(volume, frame) for frame in range(volume.shape[0])]
            self.positions += [{"T": frame} for frame in range(volume.shape[0])]
        self.pages = LazyPages(len(frames), lambda number: _page(*frames[number]))
        first = self._grids[0]
        array = self._arrays[first.variable]
        self.grid = _grid(first, array, self._grid_mapping(first.variable))
        self.has_variables = True

    @abstractmethod
    def open_copy(self, output: Path) -> Mapping[str, Any]:
        """Copy the file, and return its stored arrays by their paths, for reading and writing."""

    @abstractmethod
    def write_dataset(self, dataset: Any, path: Path) -> Mapping[str, Any]:
        """Write a dataset, and return its arrays as `open_copy` does."""

    def losses(self, target: Format) -> Iterable[Loss]:
        if target.name != self.format_name:
            yield Loss("these variables with their metadata", f"a {self.format_name} file")

    def edit(self, *outputs: Path) -> None:
        super().edit(*outputs)
        stored = self.open_copy(self.output)
        for volume in self._grids:
            volume.stored = _Guarded(stored[volume.variable], self.path)

    def save(self) -> None:
        """Close the copy. Each block has been stored in it already."""
        self.copy_resources.close()

    def metadata(self) -> Metadata:
        found: Metadata = {}
        for group, dataset in self._groups.items():
            for key, value in dataset.attrs.items():
                found[f"the attribute {key} of the group {group}"] = repr(value)
            for name, variable in dataset.variables.items():
                path = f"{group}/{name}".lstrip("/")
                found[f"the variable {path}"] = variable.dims, variable.shape, variable.dtype
                for key, value in variable.attrs.items():
                    found[f"the attribute {key} of {path}"] = repr(value)
            for name, index in dataset.indexes.items():
                found[f"the coordinates {name} of the group {group}"] = hash(tuple(map(str, index)))
        return found

    def original_frames(self) -> list[tuple[Volume, int]]:
        """Order the frames by name, since Zarr lists its variables in no fixed order."""
        return sorted(super().original_frames(), key=lambda frame: frame[0].name)

    def unused(self) -> list[str]:
        if self._is_chosen:
            return []
        with reading(self.path):
            return unfilled_variables(self._all_arrays, self._arrays)

    def check_std(self, *outputs: Path) -> None:
        if format_of(suffix_of(outputs[0])).name != self.format_name:
            raise ValueError(
                f"--std must name a {self.format_name} file, because the output is one."
            )

    def save_std(self, std_of: Mapping[Volume, Volume], *outputs: Path) -> None:
        import dask.array
        import xarray

        filled = [volume for volume in self._grids if volume in std_of]
        dataset = xarray.Dataset(attrs={"title": "The standard deviations of the filled values"})
        for volume in filled:
            array = self._arrays[volume.variable]
            chunks = [512 if name in volume.axes.dimensions[2:] else 1 for name in array.dims]
            zeros = dask.array.zeros(array.shape, dtype="f4", chunks=chunks)
            std = xarray.DataArray(zeros, array.coords, array.dims, attrs=units_of(array))
            if (mapping := self._grid_mapping(volume.variable)) is not None:
                std = std.assign_coords({mapping.name: mapping.variable})
            if _flat(volume) not in dataset:
                dataset[_flat(volume)] = _apart_from(dataset, std, _flat(volume))
        stored = self.write_dataset(dataset, outputs[0])
        for volume in filled:
            volume.store_in(stored[_flat(volume)], std_of[volume])

    def _with_inherited_coordinates(self, group: str) -> Any:
        """Return a group with the coordinates that the groups above it give its dimensions."""
        dataset = self._groups[group]
        for parent in map(str, PurePosixPath(group).parents):
            above = self._groups[parent]
            for name in above.indexes.keys() & dataset.sizes.keys() - dataset.indexes.keys():
                if above.sizes[name] == dataset.sizes[name]:
                    dataset = dataset.assign_coords({name: above[name].variable})
        return dataset

    def _grid_mapping(self, variable: str) -> Any:
        """Return the variable that describes another's projection, or None."""
        array = self._arrays[variable]
        name = str(array.attrs.get("grid_mapping"))
        paths = (str(group / name) for group in PurePosixPath(variable).parents)
        found = (self._all_arrays[path] for path in paths if path in self._all_arrays)
        return next(found, array.coords.get(name))


class _Guarded:
    """A stored array whose read errors name its file, since a chunk may be damaged."""

    def __init__(self, array: Any, path: Path) -> None:
        self._array, self._path = array, path

    def __getitem__(self, index: Any) -> Any:
        with reading(self._path):
            return np.asarray(self._array[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        self._array[index] = values


def _apart_from(dataset: Any, array: Any, prefix: str) -> Any:
    """Rename the dimensions and coordinates of an array that a dataset has with other values."""
    clashes = {name for name, size in array.sizes.items() if dataset.sizes.get(name, size) != size}
    for name, coordinate in array.coords.items():
        if name in dataset.coords and not dataset[name].variable.identical(coordinate.variable):
            clashes.add(name)
    array = array.rename({name: f"{prefix}_{name}" for name in clashes})
    if array.attrs.get("grid_mapping") in clashes:
        array.attrs["grid_mapping"] = f"{prefix}_{array.attrs['grid_mapping']}"
    return array


def _flat(volume: GridVolume) -> str:
    return volume.variable.replace("/", "_")


def _page(volume: GridVolume, frame: int) -> Page:
    pixels = np.moveaxis(volume.read_frame(frame, volume.whole), 0, 2)
    return Page(pixels, colour="grey" if volume.channels == 1 else "bands", is_array=True)


def _grid(volume: GridVolume, array: Any, mapping: Any) -> Grid | None:
    """Return the grid that a volume's coordinates make, if they are evenly spaced."""
    affine = np.eye(4)
    for axis, dimension in enumerate(volume.axes.dimensions[:1:-1]):
        if dimension not in array.indexes or array[dimension].dtype.kind not in "iuf":
            return None
        values = array[dimension].values.astype(float)
        even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
        if abs(values - even).max() > abs(step) / 4:
            return None
        affine[axis, [axis, 3]] = step, values[0]
    return Grid(affine, (*volume.shape[:1:-1], 1), _crs(array, volume.axes.dimensions[3], mapping))


def _crs(array: Any, columns: Any, mapping: Any) -> Any:
    """Return a variable's coordinate reference system, if its file states one."""
    from rasterio.crs import CRS

    attributes = {} if mapping is None else mapping.attrs
    with suppress(ValueError):
        if text := attributes.get("crs_wkt") or attributes.get("spatial_ref"):
            return CRS.from_user_input(text)
    return CRS.from_epsg(4326) if holds_longitudes(array, columns) else None
