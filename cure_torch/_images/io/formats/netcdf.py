"""Reads and writes NetCDF files, both classic and version 4."""

import shutil
from pathlib import Path
from typing import Any

import netCDF4
import xarray  # noqa: F401  Without it, the error must name the extra.

from cure_torch._core.options import Options
from cure_torch._images.io.grid_file import GridFile


def open_file(path: Path, options: Options) -> GridFile:
    return _NetCdf(path, options)


class _NetCdf(GridFile):
    format_name, engine = "NetCDF", {"engine": "netcdf4"}

    def open_copy(self, output: Path) -> Any:
        shutil.copyfile(self.path, output)
        return self._open_stored(output)

    def write_dataset(self, dataset: Any, path: Path) -> Any:
        encoding = {
            name: {"zlib": True, "chunksizes": variable.data.chunksize}
            for name, variable in dataset.items()
        }
        dataset.to_netcdf(path.absolute(), encoding=encoding, **self.engine)
        return self._open_stored(path)

    def _open_stored(self, path: Path) -> Any:
        file = self.resources.enter_context(netCDF4.Dataset(path.absolute(), "r+"))
        file.set_auto_maskandscale(False)
        return file
