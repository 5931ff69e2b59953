"""NetCDF and Zarr through `cure inpaint`, and `--std` for every kind of file."""

import json
from pathlib import Path

import netCDF4
import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from PIL import Image
from samples import bytes_of, picture
from sea import CLOUD, SEA, WRITERS, dataset


def stored(name):
    engine = {"engine": "zarr", "consolidated": False} if name.endswith("zarr") else {}
    return xarray.load_dataset(name, decode_cf=False, **engine)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_clouds_are_filled_and_all_else_stays(cure, name):
    WRITERS[name](dataset(), name)
    for _ in range(2):
        run = cure(
            "inpaint",
            name,
            "-o",
            f"out{name}",
            "--std",
            f"std{name}",
            "--quality",
            "fast",
            "--overwrite",
        )
    assert "pixels of sst by field" in run.out
    assert run.err.splitlines() == [
        f"cure: warning: {name}: 15% of sst is missing on every date, and stays missing.",
        f"cure: warning: {name}: The gaps in ship stay, since only variables on a grid are filled.",
    ]

    before, after, std = (
        stored(f"{stem}{name}").transpose("time", ...).transpose(..., "lon")
        for stem in ("", "out", "std")
    )
    xarray.testing.assert_identical(after.drop_vars("sst"), before.drop_vars("sst"))
    xarray.testing.assert_identical(after.sst.where(~CLOUD), before.sst.where(~CLOUD))
    for key in ("chunksizes", "chunks", "zlib", "dtype"):
        assert after.sst.encoding.get(key) == before.sst.encoding.get(key)
    assert abs(xarray.decode_cf(after).sst.values - SEA)[CLOUD].mean() < 0.06
    assert (list(std), std.sst.units) == (["sst"], "degC")
    np.testing.assert_array_equal(std.sst > 0, CLOUD)


@pytest.mark.slow
def test_variables_are_chosen_by_name_and_each_depth_is_a_stack(cure):
    two = dataset().assign(other=lambda sea: sea.sst.expand_dims(depth=2, axis=1))
    two.to_netcdf("in.nc", group="ocean")
    run = cure(
        "inpaint",
        "in.nc",
        "-o",
        "out.nc",
        "--variable",
        "ocean/other",
        "--quality",
        "fast",
        "--json",
    )
    assert json.loads(run.out)["variables"] == ["ocean/other"]
    result = xarray.load_dataset("out.nc", group="ocean")
    assert result.sst.isnull().values[CLOUD].all()
    assert abs(result.other.values[:, 1] - SEA)[CLOUD].mean() < 0.06
    assert "it has ocean/sst, " in cure("inpaint", "in.nc", "-o", "b.nc", "--variable", "salt").err
    assert "write a NetCDF file instead" in cure("inpaint", "in.nc", "-o", "b.tif").err


def test_no_packed_value_wraps_around_or_reads_as_missing(cure):
    distance = np.hypot(*(np.indices((40, 40)) - 20))
    with netCDF4.Dataset("in.nc", "w") as file:
        sides = [file.createDimension(name, 40) for name in "yx"]
        summit = file.createVariable("summit", "u1", sides, fill_value=255)
        summit[:] = np.where(distance < 5, 255, (300 - 10 * distance).clip(0, 254))
    assert cure("inpaint", "in.nc", "-o", "out.nc", "--no-clip").status == 0
    filled = stored("out.nc").summit.values[distance < 5]
    assert (filled.min() > 240, filled.max()) == (True, 254)


@pytest.mark.slow
def test_a_folder_with_deviations_resumes(cure):
    Path("in").mkdir()
    WRITERS["3.zarr"](dataset().isel(time=[0, 1]), "in/a.zarr")
    Image.fromarray(bytes_of(picture(channels=3))).save("in/b.png")
    command = (
        "inpaint",
        "in",
        "-o",
        "out",
        "--std",
        "std",
        "--box",
        "9,9,5,5",
        "--workers",
        1,
        "--json",
    )

    def done():
        return json.loads(cure(*command, "--quality", "fast").out)["done"]

    assert [done(), done()] == [2, 0]
    std = tifffile.imread("std/b.png.tif")
    assert (std.dtype, std.shape, np.count_nonzero(std)) == ("f4", (40, 48, 3), 75)
    Path("std/b.png.tif").unlink()
    assert done() == 1
    assert sorted(path.name for path in Path("std").iterdir()) == ["a.zarr", "b.png.tif"]


@pytest.mark.slow
def test_the_deviations_of_a_map_and_a_scan_lie_where_those_do(cure):
    values, place = np.where(CLOUD, np.nan, SEA).astype("f4"), rasterio.Affine(9, 0, 5, 0, -9, 7)
    with rasterio.open("a.tif", "w", "GTiff", 48, 40, 1, 4326, place, "float32") as raster:
        raster.write(values[1], 1)
    nibabel.Nifti1Image(values.T, np.diag([2, 3, 4, 1])).to_filename("a.nii")
    for suffix in ("tif", "nii"):
        flags = "--std", f"std.{suffix}", "--quality", "fast"
        assert cure("inpaint", f"a.{suffix}", "-o", f"b.{suffix}", *flags).err == ""
    with rasterio.open("std.tif") as raster:
        assert (raster.transform, raster.crs) == (place, "EPSG:4326")
        np.testing.assert_array_equal(raster.read(1) > 0, CLOUD[1])
    np.testing.assert_array_equal(nibabel.load("std.nii").affine, np.diag([2, 3, 4, 1]))
    np.testing.assert_array_equal(nibabel.load("std.nii").get_fdata().T > 0, CLOUD)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--std", "s.png"], "name a .tif"),
        (["--std", "b.npy"], "neither the input nor"),
        (["--std", "s.npy", "--noise", 1], "not with noise"),
        (["--std", "s.npy", "--categorical"], "classes have no"),
    ],
)
def test_deviations_that_cannot_be_given_are_refused(cure, flags, message):
    np.save("a.npy", np.where(CLOUD, np.nan, SEA)[1])
    assert message in cure("inpaint", "a.npy", "-o", "b.npy", *flags).err
    assert list(Path().iterdir()) == [Path("a.npy")]
