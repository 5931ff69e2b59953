"""Zarr, versions 2 and 3: a folder whose name ends in `.zarr`, as xarray writes it."""

import os
import shutil
from pathlib import Path
from typing import Any

import xarray  # noqa: F401  Without it, the error must name the extra.
import zarr

from cure_torch._core.options import Options
from cure_torch._images.io.grid_file import GridFile


def open_file(path: Path, options: Options) -> GridFile:
    return _Zarr(path, options)


class _Zarr(GridFile):
    format_name, engine = "Zarr", {"engine": "zarr", "consolidated": False}

    def open_copy(self, output: Path) -> Any:
        # `copytree` would go on after an error, such as a full disk, and list them all.
        for folder, _, names in os.walk(self.path, followlinks=True):
            copy = output / Path(folder).relative_to(self.path)
            copy.mkdir()
            for name in names:
                shutil.copyfile(Path(folder, name), copy / name)
        return zarr.open_group(output.absolute(), mode="r+")

    def write_dataset(self, dataset: Any, path: Path) -> Any:
        dataset.drop_encoding().to_zarr(path.absolute(), consolidated=False)
        return zarr.open_group(path.absolute(), mode="r+")
