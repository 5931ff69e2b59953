"""Round trips through `cure inpaint`, read back by the formats' own libraries."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from samples import bytes_of, picture

from cure_torch._images.io.folders import find_images
from cure_torch._images.io.opening import read_pages

RGB = bytes_of(picture(channels=3))
HOLE = np.zeros(RGB.shape[:2], bool)
HOLE[10:14, 5:30] = True
DAMAGED = RGB * ~HOLE[..., None]
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture
def fill(cure):
    """Fill HOLE, or the given mask, and return the output's path."""

    def run(source, output, *flags, mask=HOLE):
        Image.fromarray(mask).save("mask.png")
        result = cure(
            "inpaint",
            source,
            "--mask",
            "mask.png",
            "-o",
            output,
            "--quality",
            "fast",
            "--overwrite",
            *flags,
        )
        assert result.status == 0, result.err
        return Path(output)

    return run


def decode(path):
    """The pages, by a reader other than ours."""
    if path.suffix == ".png":
        return [imagecodecs.png_decode(path.read_bytes())]
    if path.suffix in (".tif", ".tiff"):
        with tifffile.TiffFile(path) as tiff:
            return [
                np.moveaxis(p.asarray(), 0, 2) if p.axes == "SYX" else p.asarray()
                for p in tiff.pages
            ]
    return [np.array(ImageOps.exif_transpose(Image.open(path)))]


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["pngsuite", "tiff", "webp", "jpeg", "exif_orientation"])
def test_every_public_sample_keeps_its_known_pixels(data, cure, folder):
    names = find_images(data / "formats" / folder)
    assert names
    for source in (data / "formats" / folder / name for name in names):
        before, pages = decode(source), read_pages(source)
        masks = [np.zeros(page.shape[:2], bool) for page in before]
        for mask in masks:
            mask[len(mask) // 2 :][:2, 1:5] = True
        tifffile.imwrite("mask.tif", masks[0])
        for mask in masks[1:]:
            tifffile.imwrite("mask.tif", mask, append=True)
        run = cure("inpaint", source, "--mask", "mask.tif", "-o", source.name, "--quality", "fast")
        assert run.status == 0, run.err
        for old, new, mask in zip(before, decode(Path(source.name)), masks, strict=True):
            assert (new.shape, new.dtype) == (old.shape, old.dtype), source
            if pages[0].lossy:
                assert np.abs(new[~mask].astype(int) - old[~mask]).mean() < 1.5, source
            else:
                np.testing.assert_array_equal(new[~mask], old[~mask], str(source))
        if source.suffix == ".jpg":
            assert Path(source.name).stat().st_size < 1.05 * source.stat().st_size
        if source.suffix == ".png":  # The depth and the colour type.
            assert Path(source.name).read_bytes()[24:26] == source.read_bytes()[24:26]


@pytest.mark.parametrize("target", ["png", "tif", "webp", "jpg"])
@pytest.mark.parametrize("source", ["png", "tif", "webp", "jpg"])
def test_metadata_and_orientation_survive(fill, source, target):
    exif = Image.Exif()
    exif[274], exif[271] = 6, "Maker"
    exif.get_ifd(34665)[36867] = "2020:01:02 03:04:05"
    exif.get_ifd(34853)[1] = "N"
    stored = Image.fromarray(np.rot90(DAMAGED))
    stored.save(
        f"in.{source}",
        exif=exif.tobytes(),
        icc_profile=ICC,
        dpi=(300, 300),
        quality=100,
        subsampling=0,
        lossless=True,
    ) if source != "tif" else stored.save(
        "in.tif", exif=exif.tobytes(), icc_profile=ICC, dpi=(300, 300)
    )
    with Image.open(fill(f"in.{source}", f"out.{target}")) as result:
        kept = result.getexif()
        assert (kept[271], kept.get_ifd(34665)[36867], kept.get_ifd(34853)[1]) == (
            "Maker",
            "2020:01:02 03:04:05",
            "N",
        )
        assert result.info["icc_profile"] == ICC
        if "webp" not in (source, target):
            assert float(result.info["dpi"][0]) == pytest.approx(300, abs=0.1)
        assert np.abs(np.array(ImageOps.exif_transpose(result)).astype(int) - RGB)[HOLE].mean() < 6


@pytest.mark.parametrize("dtype", ["u2", "i2", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize("planar", [False, True])
def test_a_geotiff_keeps_its_tags_and_its_nodata_is_filled(cure, dtype, planar):
    truth = (1000 * picture(channels=5) + 100).astype(dtype)
    tags = {
        33550: (30.0, 30.0, 0.0),
        33922: (0.0, 0.0, 0.0, 5e5, 4e6, 0.0),
        34735: (1, 1, 0, 1, 1024, 0, 1, 1),
        42113: "7",
    }
    extra = [
        (code, kind, len(value), value)
        for (code, value), kind in zip(tags.items(), "ddHs", strict=True)
    ]
    stored = np.where(HOLE[..., None], 7, truth)
    layout = {
        "planarconfig": "separate" if planar else "contig",
        "photometric": "minisblack",
        "tile": (16, 16),
    }
    tifffile.imwrite(
        "in.tif",
        np.moveaxis(stored, 2, 0) if planar else stored,
        extratags=extra,
        compression="lzw",
        **layout,
    )
    assert cure("inpaint", "in.tif", "-o", "out.tif", "--quality", "fast").status == 0
    (result,) = decode(Path("out.tif"))
    np.testing.assert_array_equal(result[~HOLE], truth[~HOLE], strict=True)
    assert np.abs(result.astype(float) - truth)[HOLE].mean() < 20
    with tifffile.TiffFile("out.tif") as tiff:
        assert {code: tiff.pages[0].tags[code].value for code in tags} == tags


def test_every_page_is_filled_or_the_format_is_refused(fill, cure):
    tifffile.imwrite("in.tif", DAMAGED.transpose(2, 0, 1), photometric="minisblack")
    assert np.abs(np.dstack(decode(fill("in.tif", "out.tif"))).astype(int) - RGB)[HOLE].mean() < 4
    assert (
        "cannot hold 3 pages"
        in cure("inpaint", "in.tif", "--mask", "mask.png", "-o", "out.png").err
    )


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "CMYK", "RGBA", "LA"])
@pytest.mark.parametrize("suffix", ["bmp", "tif"])
def test_pillows_modes(fill, mode, suffix):
    suffix = "tif" if mode in ("CMYK", "RGBA", "LA") else suffix
    image = Image.fromarray(RGB).convert(mode)
    image.save(f"in.{suffix}")
    with Image.open(fill(f"in.{suffix}", f"out.{suffix}")) as result:
        assert (result.mode, result.getpalette()) == (mode, Image.open(f"in.{suffix}").getpalette())
        np.testing.assert_array_equal(np.array(result)[~HOLE], np.array(image)[~HOLE])


def test_16_bit_colour_is_never_cut(fill, cure):
    deep = (65535 * picture(channels=3)).astype(np.uint16)
    Path("in.png").write_bytes(imagecodecs.png_encode(deep))
    np.testing.assert_array_equal(decode(fill("in.png", "out.tif"))[0][~HOLE], deep[~HOLE])
    np.testing.assert_array_equal(np.load(fill("in.png", "out.npy"))[~HOLE], deep[~HOLE])
    assert (
        "cannot hold uint16" in cure("inpaint", "in.png", "--mask", "mask.png", "-o", "out.jpg").err
    )


def test_alpha_is_kept_unless_it_is_the_mask(fill, cure):
    alpha = np.where(HOLE, 0, 200).astype(np.uint8)
    Image.fromarray(np.dstack([DAMAGED, alpha])).save("in.png")
    np.testing.assert_array_equal(decode(fill("in.png", "kept.png"))[0][..., 3], alpha)
    assert cure("inpaint", "in.png", "--fill-transparent", "-o", "out.png").status == 0
    (result,) = decode(Path("out.png"))
    np.testing.assert_array_equal(result[..., 3], np.where(HOLE, 255, 200))
    assert np.abs(result[..., :3].astype(int) - RGB)[HOLE].mean() < 4


def test_a_file_past_the_pixel_limit_is_refused_from_its_header(cure):
    header = b"IHDR" + struct.pack(">IIBB3x", 60_000, 60_000, 8, 2)
    Path("bomb.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header))
    )
    assert (
        "3,600,000,000 pixels, past the limit"
        in cure("inpaint", "bomb.png", "--nodata", 0, "-o", "out.png").err
    )
    for suffix in ("jpg", "tif", "webp", "bmp"):
        Image.fromarray(RGB).save(f"in.{suffix}")
        assert (
            "past the limit"
            in cure(
                "inpaint", f"in.{suffix}", "--nodata", 0, "-o", "out.png", "--max-pixels", 99
            ).err
        )


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp"])
def test_a_file_cut_short_is_one_clear_line(cure, suffix):
    Image.fromarray(RGB).save(path := Path(f"in.{suffix}"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    status, _, err = cure("inpaint", path, "--nodata", 0, "-o", "out.png")
    assert (status, err.count("\n")) == (2, 1)
    assert f"cannot read {path}" in err
    assert not Path("out.png").exists()


@pytest.mark.parametrize("order", "<>")
def test_a_tiff_tag_of_fractions_keeps_its_length(cure, order):
    white_point = 318, "2I", 2, (3127, 10_000, 329, 1000), False
    tifffile.imwrite("in.tif", bytes_of(picture()), byteorder=order, extratags=[white_point])
    assert cure("inpaint", "in.tif", "-o", "out.tif", "--box", "1,1,2,2").err == ""
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].tags[318].value == white_point[3]
