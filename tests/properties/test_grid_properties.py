"""What must hold for any NetCDF file or Zarr store."""

import numpy as np
import pytest
import xarray
from generated import FAST, cure, cut, scratch_folder, seeds, smooth_values
from hypothesis import given, note
from hypothesis import strategies as st

from cure_torch import inpaint

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

FORMATS = ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", 2, 3]
ENCODINGS = [
    {"dtype": "f4"},
    {"dtype": "f8", "_FillValue": -999.0},
    {"dtype": "f4", "_FillValue": None, "missing_value": np.float32(1e20)},
    {"dtype": "i2", "scale_factor": 0.01, "add_offset": 10.0, "_FillValue": -32768},
    {"dtype": "i2", "scale_factor": np.float32(-0.5), "missing_value": np.int16(7777)},
    {"dtype": "i1", "_FillValue": -1},
]
ATTRIBUTES = [{}, {"units": "K", "comment": "héllo"}, {"valid_range": np.float32([0, 100])}]


@st.composite
def grids(draw, formats=FORMATS):
    """Return a function that writes a variable with gaps, and returns the file's name."""
    sizes = {"lat": draw(st.integers(4, 14)), "lon": draw(st.integers(4, 14))}
    for name in draw(
        st.sets(st.sampled_from(["time", "depth", "band", "member"]), max_size=2).map(sorted)
    ):
        sizes = {name: draw(st.integers(1, 3))} | sizes
    seed, share = draw(seeds), draw(st.sampled_from([0.05, 0.3]))
    values = 10 + 40 * smooth_values(tuple(sizes.values()), seed)
    gaps = np.random.default_rng(seed).random(values.shape) < share
    gaps[..., 0, 0] = False
    named = draw(st.sets(st.sampled_from(sorted(sizes))))
    coordinates = {name: 2.5 * np.arange(sizes[name]) for name in sorted(named)}
    array = xarray.DataArray(np.where(gaps, np.nan, values), coordinates, list(sizes))
    array = array.transpose(*draw(st.permutations(list(sizes))))
    dataset = array.assign_attrs(draw(st.sampled_from(ATTRIBUTES))).to_dataset(name="heat")
    if draw(st.booleans()):
        dataset["wind"] = ("lat", "lon"), smooth_values((sizes["lat"], sizes["lon"]), seed)
    dataset["station"] = "site", np.int16([3, 1, 2])
    encoding, kind = dict(draw(st.sampled_from(ENCODINGS))), draw(st.sampled_from(formats))
    chunks = tuple(draw(st.integers(1, size)) for size in array.shape)
    unlimited = array.dims[:1] if draw(st.booleans()) and "wind" not in dataset else ()

    def write():
        note(f"{dict(array.sizes)} with {named} in {kind}, {encoding}, {dataset.heat.attrs}")
        if isinstance(kind, int):
            stored = {"heat": encoding | {"chunks": chunks}}
            dataset.to_zarr("in.zarr", zarr_format=kind, consolidated=False, encoding=stored)
            return "in.zarr"
        more = {"zlib": True, "chunksizes": chunks} if kind == "NETCDF4" else {}
        stored = {"heat": encoding | more}
        dataset.to_netcdf(
            "in.nc", format=kind, engine="netcdf4", encoding=stored, unlimited_dims=unlimited
        )
        return "in.nc"

    return write


def load(name):
    more = {"engine": "zarr", "consolidated": False} if name.endswith("zarr") else {}
    return xarray.load_dataset(name, **more)


@given(grids())
def test_a_grid_changes_only_in_its_gaps_and_as_the_function_changes_it(write):
    with scratch_folder():
        name = write()
        run = cure("inpaint", name, "-o", f"out-{name}", *FAST)
        assert run.status == 0, run.err
        assert "The output" not in run.err
        before, after = load(name), load(f"out-{name}")
        xarray.testing.assert_identical(
            after.assign(heat=after.heat.where(before.heat.notnull())), before
        )
        assert "stays missing" in run.err or after.heat.notnull().all()
        xarray.testing.assert_identical(inpaint(before, quality="fast"), after)
        xarray.testing.assert_identical(inpaint(before.chunk(), quality="fast").compute(), after)


@given(grids(FORMATS[:4]), st.floats(0, 1))
def test_a_netcdf_that_is_cut_short_is_refused_or_gives_the_whole_result(write, share):
    with scratch_folder():
        name = write()
        if not cure("inpaint", cut(name, share), "-o", "out.nc", *FAST).is_refused("cut-in.nc"):
            assert cure("inpaint", name, "-o", "whole.nc", *FAST).status == 0
            xarray.testing.assert_identical(load("out.nc"), load("whole.nc"))
