"""Maps and telescope frames, beside the tools of their fields."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
import rasterio
from rasterio.fill import fillnodata
from scipy import ndimage

from benchmarks.harness import Bench, Rows, in_fresh_process, run_command
from benchmarks.objects import blob
from benchmarks.peers import Fill
from cure_torch import inpaint

ELEVATION = "rasters/AST_L1A_00303182012144228_Z.tif"
_DRAWS = 5
_HUGE = 20_000


def voids(shape: tuple[int, ...], width: int, share: float, seed: int) -> np.ndarray:
    """Roundish voids of one width, over about this share of an image."""
    generator, missing = np.random.default_rng(seed), np.zeros(shape, bool)
    while missing.mean() < share:
        y, x = (generator.uniform(width, side - width) for side in shape)
        missing |= blob(shape, (y, x), width, generator)
    return missing


def read_raster(bench: Bench, name: str) -> np.ndarray:
    with rasterio.open(bench.file(name)) as raster:
        return np.ma.filled(raster.read(1, masked=True).astype(np.float32), np.nan)


def biharmonic(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    from skimage.restoration import inpaint_biharmonic

    return np.asarray(inpaint_biharmonic(image, missing))


def _gdal(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    return np.asarray(fillnodata(image.copy(), ~missing))


def _maskfill(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    from maskfill import maskfill

    return np.asarray(maskfill(np.where(missing, np.nan, image), missing)[0])


def _nearest(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    at = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(image[tuple(at)])


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors.astype(float) ** 2)))


def _wrong(errors: np.ndarray) -> float:
    return 100 * float(np.mean(errors != 0))


def _on_voids(
    fill: Fill, truth: np.ndarray, width: int, measure: Callable[[np.ndarray], float]
) -> float:
    """The mean over the draws. The image's own voids are filled too, but cannot be scored."""
    scores, unknown = [], np.isnan(truth)
    for seed in range(_DRAWS):
        cut = voids(truth.shape, width, 0.05, seed)
        result = fill(np.where(cut | unknown, 0, truth), cut | unknown)
        scores.append(measure((result - truth)[cut & ~unknown]))
    return fmean(scores)


def elevation(bench: Bench) -> Rows:
    """RMS error in metres, in voids that are cut into an elevation model."""
    truth, ours = read_raster(bench, ELEVATION), partial(inpaint, device=bench.device)
    fills: dict[str, Fill] = {"GDAL": _gdal, "biharmonic": biharmonic, "ours": ours}
    fills["ours, clip=False"] = partial(ours, clip=False)
    for name, fill in fills.items():
        yield {"method": name} | {
            f"width {w}": _on_voids(fill, truth, w, _rms) for w in (8, 20, 50)
        }


def telescope(bench: Bench) -> Rows:
    """M51 under its mask of cosmic rays: the error in counts, against the clean frame."""
    from astropy.io import fits

    spoilt, mask, truth = (
        fits.getdata(bench.file(f"rasters/m51_{name}.fits")).astype(np.float32)
        for name in ("with_cosmicrays", "mask", "org")
    )
    fills: dict[str, Fill] = {"maskfill": _maskfill, "biharmonic": biharmonic}
    fills["ours"] = partial(inpaint, device=bench.device)
    for name, fill in fills.items():
        errors = (fill(spoilt, mask > 0) - truth)[mask > 0]
        yield {"method": name, "RMS": _rms(errors), "mean absolute": float(abs(errors).mean())}


def classes(bench: Bench) -> Rows:
    """The percentage of wrong pixels in voids: land cover, and the elevation model in 8 zones."""
    heights = read_raster(bench, ELEVATION)
    zones = np.digitize(heights, np.nanquantile(heights, np.arange(1, 8) / 8))
    maps = {
        "land cover": (read_raster(bench, "rasters/lc.tif"), (4, 8, 12)),
        "zones": (np.where(np.isnan(heights), np.nan, zones), (8, 20, 50)),
    }
    ours = partial(inpaint, categorical=True, device=bench.device)
    for name, (truth, widths) in maps.items():
        for width in widths:
            yield {
                "map": name,
                "width": width,
                "nearest known pixel": _on_voids(_nearest, truth, width, _wrong),
                "ours": _on_voids(ours, truth, width, _wrong),
            }


def _write_huge(bench: Bench, path: Path) -> None:
    """The elevation model mirrored out, with a void of 10 to 60 pixels in each of 1,000 cells."""
    heights = read_raster(bench, ELEVATION)
    heights = _nearest(heights, np.isnan(heights))
    y, x = (np.pad(np.arange(side), (0, _HUGE - side), "symmetric") for side in heights.shape)
    generator = np.random.default_rng(0)
    layout = {"tiled": True, "blockxsize": 400, "blockysize": 400, "nodata": -9999}
    place = {"crs": 32633, "transform": rasterio.Affine(30, 0, 0, 0, -30, 0)}
    with rasterio.open(
        path, "w", "GTiff", _HUGE, _HUGE, 1, dtype="float32", **layout, **place
    ) as file:
        spoilt = set(generator.choice((_HUGE // 400) ** 2, 1000, replace=False).tolist())
        for number, (_, window) in enumerate(file.block_windows(1)):
            rows, columns = window.toslices()
            block = heights[y[rows]][:, x[columns]]
            if number in spoilt:
                centre = generator.uniform(40, 360), generator.uniform(40, 360)
                block[blob(block.shape, centre, int(generator.integers(10, 61)), generator)] = -9999
            file.write(block, 1, window)


def huge_raster(bench: Bench) -> Rows:
    """`cure inpaint` on 20,000 x 20,000 float32 pixels with a thousand voids."""
    with tempfile.TemporaryDirectory() as folder:
        _write_huge(bench, Path(folder, "in.tif"))
        arguments = "inpaint", f"{folder}/in.tif", "-o", f"{folder}/out.tif"
        seconds, peak = in_fresh_process(run_command, *arguments, "--device", bench.device)
        with rasterio.open(f"{folder}/out.tif") as result:
            blocks = (result.read(1, window=window) for _, window in result.block_windows(1))
            left = sum(int((block == -9999).sum()) for block in blocks)
    yield {"seconds": seconds, "peak GiB": peak, "pixels left missing": left}


SECTIONS = (elevation, telescope, classes, huge_raster)
