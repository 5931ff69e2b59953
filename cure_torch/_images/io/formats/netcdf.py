"""Reads and writes NetCDF files, both classic and version 4."""

import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import netCDF4
import xarray  # noqa: F401  Without it, the error must name the extra.

from cure_torch._core.options import Options
from cure_torch._images.io.grid_file import GridFile

_ROUNDING = "least_significant_digit"


def open_file(path: Path, options: Options) -> GridFile:
    return _NetCdf(path, options)


class _NetCdf(GridFile):
    format_name, engine = "NetCDF", {"engine": "netcdf4"}

    def open_copy(self, output: Path) -> Any:
        shutil.copyfile(self.path, output)
        rounded = [
            name
            for name, array in self._arrays.items()
            if _ROUNDING in array.encoding | array.attrs
        ]
        if rounded:  # netCDF4 would round all that it writes, known values too, while it sees this.
            _rename_attribute(output, rounded, _ROUNDING, _ROUNDING.upper())
            self.copy_resources.callback(
                _rename_attribute, output, rounded, _ROUNDING.upper(), _ROUNDING
            )
        return self._open_stored(output, self.copy_resources)

    def write_dataset(self, dataset: Any, path: Path) -> Any:
        encoding = {
            name: {"zlib": True, "chunksizes": variable.data.chunksize}
            for name, variable in dataset.items()
        }
        dataset.to_netcdf(path.absolute(), encoding=encoding, **self.engine)
        return self._open_stored(path, self.resources)

    def _open_stored(self, path: Path, resources: ExitStack) -> Any:
        file = resources.enter_context(netCDF4.Dataset(path.absolute(), "r+"))
        file.set_auto_maskandscale(False)
        return file


def _rename_attribute(path: Path, variables: list[str], old: str, new: str) -> None:
    with netCDF4.Dataset(path.absolute(), "r+") as file:
        for name in variables:
            file[name].renameAttribute(old, new)
