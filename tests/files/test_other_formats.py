"""The formats of telescopes, microscopes and phones, read back by their own libraries."""

import io
import json
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import rasterio
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps
from samples import bytes_of, picture

RGB = bytes_of(picture(64, 80, channels=3))
SKY = 1000 * picture(64, 80)
HOLE = np.zeros(SKY.shape, bool)
HOLE[10:14, 5:30] = True
DAMAGED = RGB * ~HOLE[..., None]


@pytest.fixture
def fill(cure):
    def run(source, *flags, mask=None, output=None):
        if mask is not None:
            Image.fromarray(mask).save("mask.png")
            flags += ("--mask", "mask.png")
        output = output or source.replace("in", "out")
        result = cure("inpaint", source, "-o", output, "--quality", "fast", *flags)
        assert result.status == 0, result.err
        return result.err

    return run


def distance(result, truth):
    return abs(np.asarray(result, float) - truth).mean()


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (1, 32768), (0.25, 400)])
def test_fits_integers_keep_their_scaling_and_blank_is_missing(fill, name, scale, zero):
    stored = np.rint((SKY - zero) / scale).astype("i2")
    unit = fits.PrimaryHDU(np.where(HOLE, -32768, stored))
    unit.header.update(BSCALE=scale, BZERO=zero, BLANK=-32768, OBJECT=("M 31", "a galaxy"))
    unit.writeto(name)
    fill(name)
    old, new = (
        fits.open(n, do_not_scale_image_data=True) for n in (name, name.replace("in", "out"))
    )
    with old, new:
        assert new[0].header == old[0].header
        np.testing.assert_array_equal(new[0].data[~HOLE], stored[~HOLE])
        assert scale * distance(new[0].data[HOLE], stored[HOLE]) < 10


@pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyWarning")
def test_fits_science_planes_are_filled_and_the_other_units_stay(fill):
    voids = np.where(HOLE, np.nan, SKY).astype("f4")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0, 2.0])])
    units = [fits.PrimaryHDU(), fits.ImageHDU(np.stack([voids, voids * np.nan]), name="CCD1")]
    units += [fits.ImageHDU(voids, name="ERR"), fits.CompImageHDU(voids, name="CCD2"), table]
    fits.HDUList(units).writeto("in.fits", checksum=True)
    assert "Nothing is known in page 2" in fill("in.fits", "--max-hole", 10**6)
    with fits.open("in.fits") as old, fits.open("out.fits", checksum=True) as new:
        assert distance(new["CCD1"].data[0], SKY) < 1
        assert np.isnan(new["CCD1"].data[1]).all()
        assert distance(new["CCD2"].data[HOLE], SKY[HOLE]) < 10
        np.testing.assert_array_equal(new["CCD2"].data[~HOLE], old["CCD2"].data[~HOLE])
        np.testing.assert_array_equal(new["ERR"].data, voids)
        assert new[4].data["flux"].tolist() == [1, 2]


def test_fits_converts_both_ways(fill):
    np.save("in.npy", np.where(HOLE, np.nan, SKY))
    fill("in.npy", output="in.fits")
    fill("in.fits", output="out.tif")
    assert distance(tifffile.imread("out.tif"), SKY) < 1


def test_each_level_of_a_pyramid_is_filled(fill):
    with tifffile.TiffWriter("in.ome.tif", ome=True) as tiff:
        planes = np.moveaxis(DAMAGED, 2, 0)
        options = {"photometric": "minisblack", "tile": (16, 16)}
        tiff.write(planes, subifds=2, metadata={"axes": "ZYX"}, **options)
        for step in (2, 4):
            tiff.write(planes[:, ::step, ::step], subfiletype=1, **options)
    fill("in.ome.tif", mask=HOLE)
    with tifffile.TiffFile("in.ome.tif") as old, tifffile.TiffFile("out.ome.tif") as new:
        assert new.ome_metadata == old.ome_metadata
        for level, step in zip(new.series[0].levels, (1, 2, 4), strict=True):
            assert distance(np.moveaxis(level.asarray(), 0, 2), RGB[::step, ::step]) < 1


@pytest.mark.parametrize("suffix", ["heic", "avif"])
def test_a_phones_photograph_stays_upright_with_its_exif(fill, suffix):
    pillow_heif.register_heif_opener()
    exif = Image.Exif()
    exif[274], exif[271] = 6, "Maker"
    Image.fromarray(np.rot90(DAMAGED)).save(f"in.{suffix}", exif=exif.tobytes(), quality=95)
    fill(f"in.{suffix}", "--dilate", 2, mask=HOLE)
    with Image.open(f"out.{suffix}") as result:
        assert result.getexif()[271] == "Maker"
        assert distance(ImageOps.exif_transpose(result), RGB) < 3


def test_deep_photographs_are_never_cut_to_8_bits(fill, cure):
    deep = (65535 * picture(64, 80, channels=3)).astype("u2")
    pillow_heif.from_bytes("RGB;16", (80, 64), deep.tobytes()).save("in.heic", quality=95)
    fill("in.heic", mask=HOLE)
    result = pillow_heif.open_heif("out.heic", convert_hdr_to_8bit=False)
    assert result.info["bit_depth"] == 10
    assert distance(result, deep) < 700
    Path("in.avif").write_bytes(imagecodecs.avif_encode(deep >> 6, 100, bitspersample=10))
    assert "cannot hold uint16" in cure("inpaint", "in.avif", "--nodata", 0, "-o", "out.avif").err
    fill("in.avif", mask=HOLE, output="out.png")
    assert distance(imagecodecs.png_decode(Path("out.png").read_bytes()), deep) < 200


def test_an_mpo_keeps_all_its_pictures(fill):
    others = [Image.fromarray(DAMAGED[..., ::-1]), Image.fromarray(RGB[::2, ::2, 0])]
    Image.fromarray(DAMAGED).save("in.jpg", "MPO", save_all=True, append_images=others, quality=95)
    fill("in.jpg", "--dilate", 2, mask=HOLE)
    with Image.open("out.jpg") as result:
        assert result.n_frames == 3
        for number, truth in enumerate((RGB, RGB[..., ::-1], RGB[::2, ::2, 0])):
            result.seek(number)
            assert distance(result, truth) < 3.5
    fill("in.jpg", mask=HOLE, output="out.png")


def sample(suffix):
    content = io.BytesIO()
    if suffix == "fits":
        fits.writeto(content, SKY)
    elif suffix == "tif":
        with rasterio.open(
            content, "w", "GTiff", 80, 64, 1, dtype="float64", nodata=0, compress="lzw"
        ) as raster:
            raster.write(SKY, 1)
    else:
        pillow_heif.register_heif_opener()
        Image.fromarray(RGB).save(content, {"heic": "HEIF"}.get(suffix, suffix))
    return content.getvalue()


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("suffix", ["fits", "heic", "avif", "tif"])
def test_a_damaged_or_oversized_file_is_one_line_and_no_output(cure, suffix):
    content = sample(suffix)
    middle = len(content) // 2
    cases = [(content[:middle], [], "cannot read"), (content[:90], [], "cannot read")]
    cases += [(content, ["--max-pixels", 99], "past the limit")]
    if suffix == "tif":
        cases += [(content[:middle] + b"\xff" * (len(content) - middle), [], "cannot read")]
    for damaged, flags, message in cases:
        Path(f"in.{suffix}").write_bytes(damaged)
        status, _, err = cure(
            "inpaint", f"in.{suffix}", "--nodata", 0, "-o", f"out.{suffix}", *flags
        )
        assert (status, err.count("\n"), message in err) == (2, 1, True), err
        assert [path.name for path in Path().iterdir()] == [f"in.{suffix}"]


def test_without_its_library_a_format_names_the_extra(cure, monkeypatch):
    Path("in.fits").write_bytes(sample("fits"))
    monkeypatch.delitem(sys.modules, "cure_torch._images.io.formats.fits", raising=False)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    assert "install the science extra" in cure("inpaint", "in.fits", "-o", "out.fits").err


@pytest.mark.slow
def test_an_image_that_we_cannot_fill_is_named(cure):
    Path("in").mkdir()
    for name in ("a.png", "b.tga"):
        Image.fromarray(DAMAGED).save(f"in/{name}")
    Path("in/notes.txt").touch()
    status, out, err = cure("inpaint", "in", "--nodata", 0, "-o", "out", "--json")
    assert (status, json.loads(out)["left_out"]) == (0, ["b.tga"])
    assert "b.tga is left out" in err
