"""Faults are planted in the writers. The read-back knows none of them, and must catch each."""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
import xarray
from clips import write_clip
from PIL import Image, PngImagePlugin
from samples import bytes_of, picture
from sea import dataset

from cure_torch._images.io import paged
from cure_torch._images.io.formats import netcdf, png
from cure_torch._images.io.formats.tiff.raster import Raster
from cure_torch._images.io.formats.video.encoder import VideoEncoder
from cure_torch._images.io.grids import GridVolume
from cure_torch._tables.files import delimited, parquet

PHOTO = bytes_of(picture(40, 48, 3))
FLAGS = "--box", "4,4,5,5", "--method", "tangent", "--quality", "fast"


def assert_is_stopped(run, reason):
    assert (run.status, reason in run.err) == (2, True), run.err
    assert not [path for path in Path().iterdir() if not path.name.startswith("in")]


def plant(monkeypatch, owner, name, fault):
    """Replace a function with `fault`, which gets the original and then its arguments."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: fault(original, *arguments))


def write_raster():
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
    with rasterio.open("in.tif", "w", "GTiff", 48, 40, 1, dtype="float32", **place) as raster:
        raster.write(picture(), 1)


def test_a_raster_whose_pages_are_read_on_demand_becomes_a_whole_gif(cure):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
    with rasterio.open("in.tif", "w", "GTiff", 48, 40, 1, dtype="uint8", **place) as raster:
        raster.write(PHOTO[..., 0], 1)
    assert cure("inpaint", "in.tif", "-o", "out.gif", *FLAGS).status == 0
    np.testing.assert_array_equal(np.array(Image.open("out.gif").convert("L"))[9:], PHOTO[9:, :, 0])


@pytest.mark.parametrize("output", ["out.png", "out.tif", "out.webp", "out.npy"])
def test_one_changed_bit_of_an_image(cure, monkeypatch, output):
    def fault(write_pages, pages, path):
        pages[0].pixels[30, 30, 1] ^= 1
        write_pages(pages, path)

    Image.fromarray(PHOTO).save("in.png")
    plant(monkeypatch, paged, "write_pages", fault)
    assert_is_stopped(cure("inpaint", "in.png", "-o", output, *FLAGS), "known values have changed")


def test_a_lost_chunk_of_a_png(cure, monkeypatch):
    def fault(write, pages):
        return write([replace(pages[0], native=pages[0].native._replace(chunks=[]))])

    (text := PngImagePlugin.PngInfo()).add_text("Author", "a photographer")
    Image.fromarray(PHOTO).save("in.png", pnginfo=text)
    plant(monkeypatch, png, "write", fault)
    assert "lacks its tEXt chunk" in cure("inpaint", "in.png", "-o", "out.png", *FLAGS).err


def test_a_lost_page_of_a_tiff(cure, monkeypatch):
    tifffile.imwrite("in.tif", np.stack([PHOTO] * 2), metadata=None)
    plant(monkeypatch, paged, "write_pages", lambda write, pages, path: write(pages[:1], path))
    assert_is_stopped(cure("inpaint", "in.tif", "-o", "out.tif", *FLAGS), "is 1 instead of 2")


def test_a_changed_frame_of_a_stack_of_files(cure, monkeypatch):
    def fault(write_pages, pages, path):
        pages[0].pixels[30, 30] += path.name == "2.png"
        write_pages(pages, path)

    Path("in").mkdir()
    for number in (1, 2, 3):
        Image.fromarray(PHOTO).save(f"in/{number}.png")
    plant(monkeypatch, paged, "write_pages", fault)
    assert_is_stopped(cure("inpaint", "in", "-o", "out", "--stack", *FLAGS), "changed in frame 2")


def test_a_changed_value_of_a_geotiff(cure, monkeypatch):
    write_raster()
    plant(
        monkeypatch,
        Raster,
        "write",
        lambda write, self, frames, box, values, changed: write(
            self, frames, box, values.astype("f2"), changed
        ),
    )
    assert_is_stopped(cure("inpaint", "in.tif", "-o", "out.tif", *FLAGS), "known values")


def test_a_changed_projection_of_a_geotiff(cure, monkeypatch):
    def fault(save, self):
        self._dataset.crs = "EPSG:32634"
        save(self)

    write_raster()
    plant(monkeypatch, Raster, "save", fault)
    assert (
        "in its coordinate reference system"
        in cure("inpaint", "in.tif", "-o", "out.tif", *FLAGS).err
    )


def test_a_changed_value_of_a_netcdf(cure, monkeypatch):
    def fault(write, self, *arguments):
        write(self, *arguments)
        self.stored[4, 39, 0] = 0

    dataset().to_netcdf("in.nc")
    plant(monkeypatch, GridVolume, "write", fault)
    assert_is_stopped(cure("inpaint", "in.nc", "-o", "out.nc", *FLAGS[2:]), "changed in frame 5")


def test_a_lost_attribute_of_a_netcdf(cure, monkeypatch):
    def fault(save, self):
        save(self)
        with netCDF4.Dataset(self.output, "r+") as file:
            file["sst"].delncattr("units")

    dataset().to_netcdf("in.nc")
    plant(monkeypatch, netcdf._NetCdf, "save", fault)
    run = cure("inpaint", "in.nc", "-o", "out.nc", *FLAGS[2:])
    assert "lacks the attribute units of sst" in run.err


@pytest.mark.parametrize("codec", ["ffv1", "libx264"])
def test_a_lost_frame_of_a_video(cure, monkeypatch, codec):
    write_clip("in.mkv", codec)
    plant(
        monkeypatch,
        VideoEncoder,
        "encode",
        lambda encode, self, frame: frame.pts == 160 or encode(self, frame),
    )
    assert_is_stopped(cure("inpaint", "in.mkv", "-o", "out.mkv", *FLAGS), "is 4 instead of 5")


@pytest.fixture
def frame():
    x = np.random.default_rng(0).normal(size=30).round(3)
    return pd.DataFrame({"x": x, "y": np.where(np.arange(30) == 3, np.nan, 2 * x), "name": "heron"})


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda content: content.replace(b"heron", b"herons", 1), "row 2, column 3 has changed"),
        (lambda content: content.replace(b"0.126", b"0.127", 1), "row 2, column 1 has changed"),
        (lambda content: content.rsplit(b"\n", 2)[0], "is 29 instead of 30"),
    ],
)
def test_a_changed_cell_or_a_lost_record_of_a_csv(cure, monkeypatch, frame, fault, reason):
    frame.to_csv("in.csv", index=False)
    plant(monkeypatch, delimited, "write", lambda write, *arguments: fault(write(*arguments)))
    assert_is_stopped(cure("impute", "in.csv", "-o", "out.csv"), reason)


def test_the_lost_metadata_of_a_parquet_file(cure, monkeypatch, frame):
    def fault(write, table, *arguments):
        return write(replace(table, original=table.original.replace_schema_metadata()), *arguments)

    frame.to_parquet("in.parquet")
    plant(monkeypatch, parquet, "write", fault)
    assert "lacks its metadata 'pandas'" in cure("impute", "in.parquet", "-o", "out.parquet").err


def test_variables_that_are_listed_in_another_order_are_no_fault(cure, monkeypatch):
    def open_groups(path, original=xarray.open_groups, **options):
        group = original(path, **options)["/"]
        return {"/": group[sorted(group, reverse=path.name == "out.nc")]}

    dataset().to_netcdf("in.nc")
    monkeypatch.setattr(xarray, "open_groups", open_groups)
    assert cure("inpaint", "in.nc", "-o", "out.nc", *FLAGS[2:]).status == 0
