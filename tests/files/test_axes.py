"""Names of axes, coordinates and affine transforms count for more than the order of storage."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from PIL import Image
from samples import bytes_of, picture

from cure_torch import inpaint

FIELD = picture().astype("f4")
HOLE = np.pad(np.ones((5, 9), bool), ((4, 31), (30, 9)))
SPOILT = np.where(HOLE, 9, FIELD)


def grid(left=0, top=0, step=10, down=1):
    """The transform of a map whose corner is at this pixel of the usual one."""
    return rasterio.Affine(step, 0, 300_000 + 10 * left, 0, -step * down, 5_000_000 - 10 * top)


GRID = grid()


def on_globe(values):
    coordinates = {"lat": np.linspace(-58, 59, 40), "lon": np.arange(48) * 7.5}
    return xarray.DataArray(values, coordinates, ("lat", "lon"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "store",
    [
        lambda mask: mask[::-1].T,
        lambda mask: mask.assign_coords(lon=(mask.lon + 180) % 360 - 180).sortby("lon"),
        lambda mask: mask[::-1].rename(lat="latitude", lon="longitude").expand_dims(band=[1]),
        lambda mask: mask[::-1].assign_coords(lat=mask.lat[::-1].values.astype("f4")),
    ],
)
def test_a_data_array_mask_goes_by_its_coordinates(store):
    result = inpaint(on_globe(SPOILT), store(on_globe(HOLE)), quality="fast")
    np.testing.assert_array_equal(result != SPOILT, HOLE)


def test_a_data_array_mask_of_a_part_or_of_another_grid():
    image, mask = on_globe(SPOILT), on_globe(HOLE)
    with pytest.warns(UserWarning, match="only a part"):
        np.testing.assert_array_equal(inpaint(image, mask[:20], quality="fast") != SPOILT, HOLE)
    for shift in (1.5, 1000):
        with pytest.raises(ValueError, match="coordinates"):
            inpaint(image, mask.assign_coords(lat=mask.lat + shift))


@pytest.mark.parametrize("order", ["y x time band", "band time y x", "y band x time"])
def test_a_stack_runs_along_time_wherever_that_lies(order):
    frames = np.stack([np.roll(picture(24, 24, 2), t, 1) for t in range(4)])
    frames[2, 5:15, 5:15] = -999
    series = xarray.DataArray(
        frames, dims=("time", "y", "x", "band"), attrs={"missing_value": -999}
    )
    expected = inpaint(frames, frames == -999, stack=True, quality="fast")
    result = inpaint(series.transpose(*order.split()), stack=True, quality="fast")
    np.testing.assert_array_equal(result.transpose(*series.dims), expected)


def write_map(name, values, transform=GRID, crs="EPSG:32632"):
    form = {"dtype": values.dtype, "crs": crs, "transform": transform}
    with rasterio.open(name, "w", "GTiff", *values.shape[::-1], 1, **form) as raster:
        raster.write(values, 1)


@pytest.mark.parametrize(
    ("marks", "placing", "said"),
    [
        (HOLE[::-1], {"transform": grid(top=40, down=-1)}, ""),
        (np.pad(HOLE, 7), {"transform": grid(-7, -7)}, ""),
        (HOLE[2:, 20:], {"transform": grid(20, 2)}, "only a part"),
        (HOLE, {"transform": grid(99, 0)}, "does not overlap"),
        (HOLE, {"transform": grid(step=30)}, "differ in resolution"),
        (HOLE, {"crs": "EPSG:32633"}, "another CRS"),
    ],
)
def test_a_georeferenced_mask_is_aligned_or_refused(cure, marks, placing, said):
    write_map("in.tif", SPOILT)
    write_map("mask.tif", marks.astype("u1"), **placing)
    status, _, err = cure("inpaint", "in.tif", "--mask", "mask.tif", "-o", "out.tif")
    assert said in err if said else not err
    assert status == (0 if said in ("", "only a part") else 2)
    if status == 0:
        np.testing.assert_array_equal(tifffile.imread("out.tif") != SPOILT, HOLE)


def test_a_mask_with_a_world_file(cure):
    write_map("in.tif", SPOILT)
    Image.fromarray(np.pad(HOLE, ((3, 0), (0, 0)))).save("mask.png")
    Path("mask.pgw").write_text("10\n0\n0\n-10\n300005\n5000025\n")
    assert cure("inpaint", "in.tif", "--mask", "mask.png", "-o", "out.tif").err == ""
    np.testing.assert_array_equal(tifffile.imread("out.tif") != SPOILT, HOLE)


@pytest.mark.parametrize("turn", [[[0, -1], [1, -1], [2, 1]], [[2, 1], [0, -1], [1, 1]]])
def test_a_nifti_mask_in_another_orientation(cure, turn):
    lesion = HOLE[..., None] & (np.arange(4) == 1)
    scan, affine = np.where(lesion, 9, FIELD[..., None]), np.diag([2, 3, 4, 1])
    nibabel.Nifti1Image(np.stack([scan, scan], 3), affine).to_filename("in.nii")
    nibabel.Nifti1Image(lesion.astype("u1"), affine).as_reoriented(turn).to_filename("mask.nii")
    flags = "--stack", "--mask", "mask.nii", "--quality", "fast"
    assert cure("inpaint", "in.nii", "-o", "out.nii", *flags).err == ""
    np.testing.assert_array_equal(nibabel.load("out.nii").get_fdata()[..., 1] != scan, lesion)


@pytest.mark.parametrize(
    ("axes", "kind"), [("TCYX", {"imagej": True}), ("CZYX", {"ome": True}), ("CTYX", {})]
)
def test_the_channels_of_a_hyperstack_are_not_mixed(cure, axes, kind):
    stains = bytes_of(FIELD), bytes_of(np.roll(FIELD, 20, 1) / 4 + 0.01)
    truth = np.stack([np.stack(stains)] * 5)
    damaged = truth * (np.arange(5) != 2)[:, None, None, None]
    order = (0, 1) if axes[1] == "C" else (1, 0)
    tifffile.imwrite("in.tif", damaged.transpose(*order, 2, 3), metadata={"axes": axes}, **kind)
    cure("inpaint", "in.tif", "-o", "out.tif", "--stack", "--nodata", 0, "--quality", "fast")
    result = tifffile.imread("out.tif").transpose(*order, 2, 3)
    assert abs(result.astype(int) - truth).max() <= 3
