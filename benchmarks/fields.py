"""Clouds over measured fields, and the errors that come with a fill."""

import tempfile
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.harness import Bench, Rows, in_fresh_process, run_command, timed
from benchmarks.images import load
from benchmarks.rasters import ELEVATION, biharmonic, read_raster, voids
from cure_torch import inpaint
from cure_torch._app.reproduce.datasets import SET12
from cure_torch._app.reproduce.protocol import scattered_mask

_SEEDS = range(3)


def _interval_score(errors: np.ndarray, std: np.ndarray | float) -> float:
    return float(np.mean(3.92 * std + 40 * np.maximum(0, abs(errors) - 1.96 * std)))


def _scores(errors: np.ndarray, std: np.ndarray | None = None) -> dict[str, float]:
    scores = {"mean absolute": float(abs(errors).mean()), "RMS": float(np.sqrt(np.mean(errors**2)))}
    if std is None:
        return scores
    best_constant = float(np.quantile(abs(errors), 0.95)) / 1.96
    return scores | {
        "coverage, %": 100 * float(np.mean(abs(errors) <= 1.96 * std)),
        "interval score": _interval_score(errors, std),
        "of the best constant": _interval_score(errors, best_constant),
    }


def _hide_and_fill(
    bench: Bench, truth: np.ndarray, hidden: np.ndarray, **options: object
) -> dict[str, float]:
    """Score the fill where the truth is known. The seconds are those without `return_std`."""
    given, scored = np.where(hidden, np.nan, truth), hidden & ~np.isnan(truth)
    _, seconds = timed(inpaint, given, device=bench.device, **options)
    (filled, std), longer = timed(inpaint, given, return_std=True, device=bench.device, **options)
    return _scores((filled - truth)[scored], std[scored]) | {"seconds": seconds, "with std": longer}


def _mean(rows: list[dict[str, float]]) -> dict[str, float]:
    return {key: fmean(row[key] for row in rows) for key in rows[0]}


def heaton(bench: Bench) -> Rows:
    """Land temperature with the split of Heaton and others, for three of our seeds."""
    file = np.load(bench.file("grids/heaton.npz"))
    for seed in _SEEDS:
        yield {"seed": seed} | _hide_and_fill(
            bench, file["truth"], np.isnan(file["observed"]), seed=seed
        )


def madrid(bench: Bench) -> Rows:
    """Each of eight clouds over a clear day in a series of 28."""
    file, rows = np.load(bench.file("grids/madrid.npz")), []
    for cloud in file["clouds"]:
        hidden = cloud & (np.arange(len(file["x"])) == file["target"])[:, None, None]
        rows.append(_hide_and_fill(bench, file["x"], hidden, stack=True))
        yield {"cloud": f"{cloud.mean():.0%}"} | rows[-1]
    yield {"cloud": "mean"} | _mean(rows)


def _sea(bench: Bench) -> np.ndarray:
    import xarray

    return np.asarray(xarray.load_dataset(bench.file("grids/alboran_sst.nc"))["SST"])


def alboran(bench: Bench) -> Rows:
    """Ten days of sea temperature, each under the clouds of the day three later."""
    import pandas

    truth = _sea(bench)
    missing = np.isnan(truth)
    hidden = np.roll(missing, -3, 0) & ~missing
    given = np.where(hidden, np.nan, truth)
    in_time = pandas.DataFrame(given.reshape(len(given), -1)).interpolate(limit_direction="both")
    errors = (in_time.to_numpy().reshape(truth.shape) - truth)[hidden]
    yield {"method": "ours"} | _hide_and_fill(
        bench, truth, hidden, stack=True, ignore=missing.all(0)
    )
    yield {"method": "in time, where a pixel is ever seen"} | _scores(errors[~np.isnan(errors)])
    days = np.stack([biharmonic(np.nan_to_num(day), np.isnan(day)) for day in given])
    yield {"method": "biharmonic"} | _scores((days - truth)[hidden])


def coverage(bench: Bench) -> Rows:
    """How honest `return_std` is on terrain and on photographs."""
    terrain = read_raster(bench, ELEVATION)
    for width in (8, 20, 50):
        rows = [
            _hide_and_fill(bench, terrain, voids(terrain.shape, width, 0.05, seed))
            for seed in range(5)
        ]
        yield {"data": f"terrain, voids of {width}"} | _mean(rows)
    rows = []
    for truth in (load(bench, name) for name in SET12):
        missing = scattered_mask(truth.shape, 0.2)
        (filled, std), seconds = timed(
            inpaint, truth * ~missing, missing, return_std=True, device=bench.device
        )
        rows.append(
            _scores((filled.astype(float) - truth)[missing], std[missing]) | {"with std": seconds}
        )
    yield {"data": "Set12, 20% known"} | _mean(rows)


def long_series(bench: Bench) -> Rows:
    """`cure inpaint` on a Zarr store of the Madrid series, repeated with noise."""
    import xarray

    series = np.load(bench.file("grids/madrid.npz"))["x"]
    for count in (100, 1000):
        values = series[np.arange(count) % len(series)]
        values += np.random.default_rng(0).normal(0, 0.3, values.shape)
        with tempfile.TemporaryDirectory() as folder:
            source, output = Path(folder, "in.zarr"), Path(folder, "out.zarr")
            dataset = xarray.Dataset({"lst": (("time", "y", "x"), values)})
            dataset.to_zarr(source, encoding={"lst": {"chunks": (10, 110, 88)}}, consolidated=False)
            command = "inpaint", str(source), "-o", str(output), "--device", bench.device
            seconds, peak = in_fresh_process(run_command, *command)
        yield {"dates": count, "seconds": seconds, "peak GiB": peak}


SECTIONS = (heaton, madrid, alboran, coverage, long_series)
