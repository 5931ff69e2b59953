"""Opens a raster with GDAL, rebuilds its overviews, and rewrites it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
import rasterio.shutil
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError

_CACHE_BYTES = 256 << 20  # By default GDAL takes a share of the machine's memory.


def open_dataset(path: Path, mode: str = "r", **options: Any) -> Any:
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    if mode == "w":
        options["driver"] = "GTiff"
    if mode == "r+":
        options["IGNORE_COG_LAYOUT_BREAK"] = "YES"
    # In a relative path, rasterio would take what comes before a colon for a protocol.
    return rasterio.open(path.absolute(), mode, **options)


@contextmanager
def gdal_errors(source: Path) -> Iterator[None]:
    """Keep GDAL's remarks off standard error, and name the source in its errors."""
    try:
        with rasterio.Env():
            yield
    except (RasterioError, rasterio._err.CPLE_BaseError) as error:
        raise ValueError(f"cannot read {source}: {error.__cause__ or error}") from error


def renew_overviews(path: Path, has_classes: bool) -> None:
    are_beside = os.path.isfile(f"{path}.ovr")
    with rasterio.Env(TIFF_USE_OVR=are_beside), open_dataset(path, "r+") as dataset:
        levels = range(len(dataset.overviews(1)))
        if factors := [_factor(dataset, level) for level in levels]:
            name = dataset.tags(ns="rio_overview").get("resampling", "average")
            usual = Resampling.__members__.get(name, Resampling.average)
            dataset.build_overviews(factors, Resampling.nearest if has_classes else usual)


def _factor(dataset: Any, level: int) -> int:
    """Return the factor that gives an overview's size. rasterio's goes by the width alone."""
    with open_dataset(Path(dataset.name), overview_level=level) as overview:
        longest, overview_side = max(dataset.shape), max(overview.shape)
        fitting = [
            factor
            for factor in range(
                max(2, longest // overview_side), -(-longest // max(overview_side - 1, 1)) + 1
            )
            if tuple(-(-side // factor) for side in dataset.shape) == overview.shape
        ]
    usual = [factor for factor in fitting if factor.bit_count() == 1]
    return (usual or fitting or [round(longest / overview_side)])[0]


def rewrite(source: Path, target: Path, **changes: Any) -> None:
    """Write a raster afresh, with its directories first and its overviews before its pixels."""
    # With its folder hidden, GDAL leaves the sidecars where they are.
    alone = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True, **alone), open_dataset(source) as dataset:
        kept = ("tiled", "blockxsize", "blockysize", "compress", "interleave")
        options = {key: dataset.profile[key] for key in kept if key in dataset.profile}
        options["predictor"] = dataset.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR", 1)
        options |= {"copy_src_overviews": True, "bigtiff": "if_safer"} | changes
        with rasterio.Env(GDAL_TIFF_OVR_BLOCKSIZE=options.get("blockxsize", 128)):
            rasterio.shutil.copy(dataset, target.absolute(), driver="GTiff", **options)
