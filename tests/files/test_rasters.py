"""Rasters through `cure inpaint`, read back by rasterio."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image
from scipy import ndimage

from cure_torch._core.box import Box
from cure_torch._images.masks.areas import keep_only_holes
from cure_torch._images.masks.bits import Bits

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

Y, X = np.indices((96, 128))
LAND = 500 + 2 * X + 100 * np.sin(X / 13) * np.cos(Y / 17)
VOID = np.hypot(Y - 40, X - 70) < 6
SEA = X + Y < 50
GRID = rasterio.Affine(10, 0, 3e5, 0, -10, 5e6)


def write(pixels, name="in.tif", valid=None, overviews=None, **options):
    pixels = pixels.reshape(-1, *pixels.shape[-2:])
    count, height, width = pixels.shape
    shape = {"count": count, "height": height, "width": width, "dtype": pixels.dtype}
    with rasterio.open(name, "w", crs=32632, transform=GRID, **shape, **options) as raster:
        raster.write(pixels)
        raster.update_tags(SOURCE="survey")
        raster.set_band_description(1, "height")
        if valid is not None:
            raster.write_mask(valid)
        if overviews:
            raster.build_overviews(overviews)


@pytest.fixture
def fill(cure, caplog):
    """Fill in.tif. Return the pixels, masked as GDAL sees them, and the warnings."""

    def run(*flags, source="in.tif"):
        status, _, err = cure("inpaint", source, "-o", "out.tif", "--quality", "fast", *flags)
        assert status == 0, err
        caplog.clear()
        with rasterio.open(source) as old, rasterio.open("out.tif") as new:
            for name in ("crs", "transform", "dtypes", "descriptions", "colorinterp", "scales"):
                assert getattr(new, name) == getattr(old, name)
            assert new.tags().items() >= old.tags().items()
            assert str(new.nodata) == str(old.nodata)
            assert (new.overviews(1), len(new.files)) == (old.overviews(1), len(old.files))
            pixels = new.read(masked=True).squeeze()
        assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
        return pixels, err

    return run


def check_filled(result, truth, gaps, error=3):
    assert not np.ma.is_masked(result)
    np.testing.assert_array_equal(result[~gaps], truth[~gaps])
    assert abs(result.astype(float) - truth)[gaps].mean() < error


@pytest.mark.parametrize(
    ("dtype", "stored", "options"),
    [
        ("i2", -32768, {"nodata": -32768, "compress": "lzw", "predictor": 2}),
        ("f4", np.finfo("f4").min, {"nodata": -3.40282e38}),
        ("f4", np.finfo("f4").min, {"nodata": -3.4e38}),
        ("f8", np.float32(-9999.9), {"nodata": -9999.9}),
        ("f4", np.nan, {"compress": "lerc_deflate"}),
        ("u2", 0, {"valid": ~VOID}),
    ],
)
def test_the_files_own_word_needs_no_flag(fill, dtype, stored, options):
    truth = LAND.astype(dtype)
    write(np.where(VOID, stored, truth).astype(dtype), **options)
    result, err = fill()
    check_filled(result, truth, VOID)
    assert not err


@pytest.mark.parametrize("bands", [1, 2])
def test_a_mask_beside_the_file_is_used_and_renewed(fill, bands):
    truth, gaps = (
        np.stack([LAND, -LAND]).astype("i2"),
        np.stack([VOID, np.roll(VOID, 20 * bands - 20)]),
    )
    write(truth * ~gaps)
    write(255 * (~gaps[:bands]).astype("u1"), "in.tif.msk", driver="GTiff")
    with rasterio.open("in.tif.msk", "r+") as mask:
        mask.update_tags(**{f"INTERNAL_MASK_FLAGS_{n}": 2 * (bands == 1) for n in (1, 2)})
    check_filled(fill()[0], truth, gaps)


def test_absent_tiles_are_missing(fill):
    absent = (Y // 16 == 2) & (X // 16 == 3)
    write(LAND.astype("u2") * ~absent, tiled=True, blockxsize=16, blockysize=16, sparse_ok=True)
    check_filled(fill()[0], LAND.astype("u2"), absent, error=5)


def test_gaps_count_band_by_band_and_no_fill_reads_as_a_gap(fill):
    ramp = np.clip(X + 30, 0, 255).astype("u1")
    truth = np.stack([ramp, ramp // 2 + 101, 255 - ramp])
    write(truth, nodata=100)
    result, _ = fill()
    assert not np.ma.is_masked(result)
    assert abs(result.astype(int) - truth).max() <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [["--holes-only"], ["--max-hole", 200], ["--ignore-mask", "sea.png"]]
)
def test_the_outside_can_stay(fill, flags):
    write(np.where(SEA | VOID, -1, LAND), nodata=-1)
    Image.fromarray(SEA).save("sea.png")
    result, err = fill(*flags, "--dilate", 1)
    np.testing.assert_array_equal(result.mask, SEA)
    assert abs(result - LAND).max() < 3
    assert not err
    result, err = fill("--overwrite")
    assert not np.ma.is_masked(result)
    assert "--holes-only" in err


@pytest.mark.parametrize("seed", range(5))
def test_areas_are_the_same_in_strips_as_whole(seed):
    missing = np.random.default_rng(seed).random((37, 45)) < 0.36
    numbers, _ = ndimage.label(missing, np.ones((3, 3)))
    rim = np.concatenate([numbers[[0, -1]].ravel(), numbers[:, [0, -1]].ravel()])
    holes = missing & (np.bincount(numbers.ravel())[numbers] <= 9) & ~np.isin(numbers, rim)
    bits, whole = Bits(1, 37, 45), Box.whole(missing.shape)
    bits[whole] = missing
    keep_only_holes(bits, whole.cut(2**seed, 45), inland=True, largest=9)
    np.testing.assert_array_equal(bits[whole][0], holes)


def test_a_cloud_optimised_file_stays_so_and_its_overviews_are_filled(fill):
    write(np.where(VOID, -1, LAND).astype("f4"), "plain.tif", nodata=-1)
    rasterio.shutil.copy("plain.tif", "in.tif", driver="COG", blocksize=128, overview_count=1)
    check_filled(fill()[0], LAND.astype("f4"), VOID)
    with rasterio.open("out.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert raster.profile["compress"] == "lzw"
    with rasterio.open("out.tif", overview_level=0) as overview:
        assert overview.read().min() > 0


@pytest.mark.slow
def test_a_raster_beyond_the_memory_is_filled_by_windows_without_steps(fill):
    y, x = np.indices((400, 500))
    truth = (x + 80 * np.sin(x / 70) * np.cos(y / 60)).astype("f4")
    voids = (np.hypot(y - 190, x - 250) < 125) | (np.hypot(y % 128 - 126, x % 128 - 3) < 5)
    sea = x > 480
    write(np.where(voids | sea, -1e3, truth), nodata=-1e3, overviews=[2])
    result, _ = fill("--max-memory", 1, "--ignore-mask", save(sea))
    np.testing.assert_array_equal(result.mask, sea)
    np.testing.assert_array_equal(result[~voids & ~sea], truth[~voids & ~sea])
    whole, _ = fill("--overwrite", "--ignore-mask", save(sea))
    assert abs(result - truth).mean() < 1.5 * abs(whole - truth).mean()
    assert max(abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) < 8


def save(mask):
    Image.fromarray(mask).save("mask.png")
    return "mask.png"


@pytest.mark.parametrize("layout", ["bands", "pages"])
def test_a_mask_with_a_band_for_each_band(fill, layout):
    truth = np.stack([LAND, 2 * LAND, 3 * LAND]).astype("u2")
    gaps = np.stack([np.roll(VOID, 20 * band) for band in range(3)])
    write(truth * ~gaps)
    if layout == "bands":
        write(255 * gaps.astype("u1"), "mask.tif")
    else:
        tifffile.imwrite("mask.tif", gaps.astype("u1"), photometric="minisblack")
    check_filled(fill("--mask", "mask.tif")[0], truth, gaps, error=5)


def test_a_band_with_nothing_known_is_named_and_left(fill, cure):
    write(np.stack([np.where(VOID, 0, LAND), 0 * LAND]), nodata=0)
    result, err = fill("--max-hole", 10**6)
    assert result.mask.sum((1, 2)).tolist() == [0, LAND.size]
    assert "Nothing is known in band 2" in err
    write(0 * LAND, nodata=0)
    assert "no known pixel" in cure("inpaint", "in.tif", "-o", "new/out.tif").err
    assert not Path("new").exists()


def test_a_tiff_of_several_placed_pages_opens_without_a_warning(fill):
    write(np.where(VOID, 0, LAND), nodata=0)
    with rasterio.open("in.tif") as first:
        profile = first.profile
    with rasterio.open("in.tif", "w", **profile, append_subdataset=True) as second:
        second.write(np.where(VOID, 0, -LAND), 1)
    check_filled(fill()[0], LAND, VOID)
    assert abs(tifffile.imread("out.tif", key=1) + LAND).max() < 3


@pytest.mark.slow
def test_sidecars_follow_the_image_and_count_in_a_batch(cure):
    def run():
        out = cure("inpaint", "in", "-o", "out", "--nodata", 0, "--format", "tif", "--json").out
        return json.loads(out)

    Path("in").mkdir()
    Image.fromarray((LAND * ~VOID / 4).astype("u1")).save("in/a.png")
    Path("in/a.pgw").write_text("10\n0\n0\n-10\n300005\n4999995\n")
    Path("out").mkdir()
    Path("out/a.tfw").write_text("another map's")
    assert "a.tfw exists, and was not written" in run()["failed"]["a.png"]
    Path("out/a.tfw").unlink()
    assert (run()["methods"], run()["skipped"]) == ({"tangent": 1}, 1)
    with rasterio.open("out/a.tif") as raster:
        assert raster.transform == GRID
    Path("in/a.pgw").write_text("20\n0\n0\n-20\n0\n0\n")
    assert run()["done"] == 1
    assert Path("out/a.tfw").read_text().startswith("20")


def test_another_format_is_written_with_a_warning(cure):
    write(np.where(VOID, 0, LAND).astype("u2"), nodata=0, overviews=[2])
    assert "lacks its georeferencing" in cure("inpaint", "in.tif", "-o", "out.png").err
    check_filled(np.array(Image.open("out.png")), LAND.astype("u2"), VOID)


@pytest.mark.slow
def test_the_real_scenes_keep_their_footprint_and_their_known_pixels(fill, data):
    for name, flags in (("RGB.byte.tif", []), ("goes.tif", ["--mask", save(np.eye(542) > 0)])):
        source = data / "rasters" / name
        result, _ = fill("--holes-only", "--overwrite", *flags, source=source)
        with rasterio.open(source) as raster:
            before = raster.read(masked=True)
        np.testing.assert_array_equal(result.data[~before.mask], before.data[~before.mask])
        outside = np.stack(
            [~ndimage.binary_fill_holes(~band, np.ones((3, 3))) for band in before.mask]
        )
        np.testing.assert_array_equal(result.mask, outside)


def test_a_real_land_cover_map_gets_only_its_own_classes(fill, data):
    hole = np.hypot(*(np.indices((46, 84)) - [[[22]], [[40]]])) < 7
    result, _ = fill("--mask", save(hole), source=data / "rasters/lc.tif")
    assert set(result[hole].tolist()) <= set(result[~hole].tolist())
    assert Path("out.tif.aux.xml").read_bytes() == (data / "rasters/lc.tif.aux.xml").read_bytes()
