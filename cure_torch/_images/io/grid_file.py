"""The back end that NetCDF and Zarr share."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cure_torch._core.options import Options
from cure_torch._core.volume import Volume
from cure_torch._images.io.dimensions import units_of
from cure_torch._images.io.grids import GridVolume, choose_variables, volumes_of
from cure_torch._images.io.image_file import ImageFile, LazyPages
from cure_torch._images.io.losses import Loss
from cure_torch._images.io.page import Grid, Page, check_size
from cure_torch._images.io.registry import Format, format_of, suffix_of

_UNDECODED: Any = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "cache"), False
)


class GridFile(ImageFile):
    """A subclass names its format and xarray's `engine`, and opens the stored arrays."""

    format_name: str
    engine: Any

    def __init__(self, path: Path, options: Options) -> None:
        import xarray

        super().__init__(path)
        self._groups = xarray.open_groups(path.absolute(), **self.engine, **_UNDECODED)
        arrays: dict[str, Any] = {}
        for group, dataset in self._groups.items():
            self.resources.callback(dataset.close)
            arrays |= {f"{group}/{name}".lstrip("/"): array for name, array in dataset.items()}
        self._grids: list[GridVolume] = []
        self._arrays = choose_variables(arrays, options.variable, "the file")
        for name, array in self._arrays.items():
            self._grids += volumes_of(name, array, array.variable)
            check_size(self._grids[-1].whole.area, options.max_pixels)

        self.volumes, self.positions = {}, []
        frames: list[tuple[GridVolume, int]] = []
        for volume in self._grids:
            self.volumes[volume] = range(len(frames), len(frames) + volume.shape[0])
            frames += [(volume, frame) for frame in range(volume.shape[0])]
            self.positions += [{"T": frame} for frame in range(volume.shape[0])]
        self.pages = LazyPages(len(frames), lambda number: _page(*frames[number]))
        first = self._grids[0]
        self.grid, self.has_variables = _grid(first, self._arrays[first.variable]), True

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
            volume.stored = stored[volume.variable]

    def save(self) -> None:
        """Each block has been stored already."""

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
            dataset[_flat(volume)] = xarray.DataArray(
                zeros, array.coords, array.dims, attrs=units_of(array)
            )
        stored = self.write_dataset(dataset, outputs[0])
        for volume in filled:
            volume.store_in(stored[_flat(volume)], std_of[volume])


def _flat(volume: GridVolume) -> str:
    return volume.variable.replace("/", "_")


def _page(volume: GridVolume, frame: int) -> Page:
    pixels = np.moveaxis(volume.read_frame(frame, volume.whole), 0, 2)
    return Page(pixels, colour="grey" if volume.channels == 1 else "bands", is_array=True)


def _grid(volume: GridVolume, array: Any) -> Grid | None:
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
    return Grid(affine, (*volume.shape[:1:-1], 1))
