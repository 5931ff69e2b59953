"""A Dataset, loaded or lazy, gets the fill from `inpaint` that its file gets from the command."""

import dask
import numpy as np
import pytest
import xarray
from PIL import Image
from sea import CLOUD, PACKING, SEA, WRITERS, dataset

from cure_torch import inpaint

pytestmark = pytest.mark.filterwarnings(
    "ignore:.* is missing on every date",
    "ignore:The specified chunks separate",
    "ignore:The gaps in ship",
)
FAST = {"quality": "fast"}


def long_series(dates=62):
    """Return more dates than one run of the planner holds, with lost ones where a run ends."""
    generator = np.random.default_rng(0)
    values = SEA[0, :20, :24] + generator.normal(0, 0.1, (dates, 20, 24)).cumsum(0)
    for date in range(dates):
        values[date, 5:18, date % 11 : date % 11 + 13] = np.nan
    values[35:38] = values[:, :2] = np.nan
    return xarray.Dataset({"sst": (("time", "lat", "lon"), values.astype("f4"))})


def write_classes(name):
    cover = np.where(CLOUD[1], np.nan, 10 * (SEA[0] // 2))
    classes = xarray.Dataset({"cover": (("y", "x"), cover, {"flag_values": [80, 90]})})
    classes.to_netcdf(name, encoding={"cover": {"dtype": "i1", "_FillValue": -1}})


def write_depths(name):
    sea = dataset().sst
    xarray.concat([sea, sea - 3], "depth").transpose("time", "lat", "depth", "lon").to_netcdf(name)


def write_globe(name):
    globe = xarray.DataArray(SEA[0], {"lon": 7.5 * np.arange(48)}, ("lat", "lon"), "height")
    globe.where(globe.lon > 95).to_netcdf(name)


def write_summit(name):
    distance = np.hypot(*(np.indices((40, 40)) - 20))
    summit = np.where(distance < 5, np.nan, (300 - 10 * distance).clip(0, 254))
    encoding = {"summit": {"dtype": "u1", "_FillValue": 255}}
    xarray.Dataset({"summit": (("y", "x"), summit)}).to_netcdf(name, encoding=encoding)


CASES = {
    **{name: lambda path, write=write: write(dataset(), path) for name, write in WRITERS.items()},
    "classes.nc": write_classes,
    "depths.nc": write_depths,
    "globe.nc": write_globe,
    "summit.nc": write_summit,
    "long.nc": lambda name: long_series().to_netcdf(name, encoding={"sst": PACKING}),
    "masked.zarr": lambda name: long_series().to_zarr(name, consolidated=False),
}


def refuse_to_compute(*_, **__):
    raise AssertionError("a lazy result was computed too early")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_loaded_lazy_and_from_the_file_are_equal(cure, name):
    CASES[name](name)
    engine = {"engine": "zarr", "consolidated": False} if name.endswith("zarr") else {}
    has_std = name != "classes.nc"
    flags, arguments = ["--std", f"std{name}"] * has_std, FAST | {"return_std": has_std}
    if name == "masked.zarr":
        arguments["mask"] = np.pad(np.ones((3, 4), bool), ((16, 1), (2, 18)))
        Image.fromarray(arguments["mask"]).save("mask.png")
        flags += ["--mask", "mask.png"]
    assert cure("inpaint", name, "-o", f"out{name}", "--quality", "fast", *flags).status == 0

    def check(results, **decoding):
        filled, std = dask.compute(*results) if has_std else (results.compute(), None)
        expected = xarray.load_dataset(f"out{name}", **engine, **decoding)
        assert not expected.equals(xarray.load_dataset(name, **engine, **decoding))
        xarray.testing.assert_identical(filled, expected)
        for variable, values in xarray.load_dataset(f"std{name}", **engine).items() if std else ():
            np.testing.assert_array_equal(std[variable].astype("f4"), values)

    check(inpaint(xarray.load_dataset(name, **engine), **arguments))
    undecoded = xarray.load_dataset(name, mask_and_scale=False, **engine)
    if name in ("4.nc", "classes.nc", "summit.nc"):
        check(inpaint(undecoded, **arguments), mask_and_scale=False)
    with xarray.open_dataset(name, chunks=7, **engine) as opened:
        with dask.config.set(scheduler=refuse_to_compute):
            lazy = inpaint(opened, **arguments)
        check(lazy)


@pytest.mark.slow
def test_a_lazy_data_array_gets_the_fill_of_the_loaded_one():
    series = long_series().sst[:, 2:]
    lazy = inpaint(series.chunk(time=9), stack=True, **FAST)
    assert lazy.chunks is not None
    xarray.testing.assert_identical(lazy.compute(), inpaint(series, stack=True, **FAST))


def test_an_encoding_that_is_out_of_date_does_not_clip_the_fill():
    sea = dataset()[["sst"]] + 273
    sea.sst.encoding = dict(PACKING)
    assert abs(inpaint(sea, **FAST).sst.values - 273 - SEA)[CLOUD].mean() < 0.06


def test_a_mask_of_the_wrong_shape_is_refused_with_the_variable():
    with pytest.raises(ValueError, match=r"shape \(40, 48\) or \(5, 40, 48\) for sst"):
        inpaint(dataset(), np.zeros((48, 40), bool))
