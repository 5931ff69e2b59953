"""Nothing in or beside an output goes on showing what was removed, and every loss is named."""

import io
import stat
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from PIL import Image, PngImagePlugin
from samples import bytes_of, picture

HOLE = np.pad(np.ones((16, 16), bool), ((8, 16), (16, 16)))
PHOTO = np.where(HOLE[..., None], (255, 0, 255), bytes_of(picture(channels=3))).astype(np.uint8)
MAP = {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 0, 0, -10, 0)}


def jpeg(pixels):
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, "JPEG")
    return content.getvalue()


THUMBNAIL = jpeg(PHOTO[::2, ::2])
EXIF = b"".join(
    [
        b"Exif\0\0II*\0" + struct.pack("<I", 8),
        struct.pack("<HHHI4sI", 1, 271, 2, 4, b"Cam\0", 26),
        struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 56, 514, 4, 1, len(THUMBNAIL), 0),
        THUMBNAIL,
    ]
)
XMP = b"<x><dc:title>kept</dc:title><xmp:Thumbnails>old pixels</xmp:Thumbnails></x>"


@pytest.fixture
def fill(cure):
    def run(source, output, *flags):
        Image.fromarray(HOLE).save("mask.png")
        flags = "--mask", "mask.png", "--quality", "fast", *flags
        status, _, err = cure("inpaint", source, "-o", output, *flags)
        assert status == 0, err
        return err

    return run


def magenta(pixels):
    return int((abs(np.asarray(pixels, int) - (255, 0, 255)).max(-1) < 50).sum())


@pytest.mark.parametrize("names", ["jpg jpg", "png png", "webp webp", "avif avif", "jpg png"])
def test_the_exif_thumbnail_goes_and_the_camera_stays(fill, names):
    source, output = (f"{stem}.{end}" for stem, end in zip("ab", names.split(), strict=True))
    Image.fromarray(PHOTO).save(source, exif=EXIF)
    assert THUMBNAIL in Path(source).read_bytes()
    fill(source, output)
    assert THUMBNAIL[-60:] not in Path(output).read_bytes()
    assert Image.open(output).getexif()[271] == "Cam"


def test_the_thumbnails_of_editors_go(fill):
    resources = b"Photoshop 3.0\0" + b"8BIM\x04\x0c\0\0" + struct.pack(">I", 10) + b"old pixels"
    resources += b"8BIM\x04\x04\0\0" + struct.pack(">I", 6) + b"credit"
    segment = b"\xff\xed" + struct.pack(">H", len(resources) + 2) + resources
    Image.fromarray(PHOTO).save("a.jpg", xmp=XMP, extra=segment)
    tags = [(700, "B", len(XMP), XMP), (34377, "B", len(resources), resources)]
    tifffile.imwrite("a.tif", PHOTO, extratags=tags)
    for suffix in ("jpg", "tif"):
        fill(f"a.{suffix}", f"b.{suffix}")
        content = Path(f"b.{suffix}").read_bytes()
        assert [text in content for text in (b"old pixels", b"kept", b"credit")] == [0, 1, 1]


def test_png_chunks_that_depend_on_the_pixels_go(fill):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Raw profile type exif", f"\nexif\n{len(EXIF)}\n{EXIF.hex()}\n", zip=True)
    Image.fromarray(PHOTO).save("a.png", pnginfo=chunks)
    content = Path("a.png").read_bytes()
    for body in (b"iDOTdata", b"prVtdata"):
        chunk = struct.pack(">I", 4) + body + struct.pack(">I", zlib.crc32(body))
        content = content[:33] + chunk + content[33:]
    Path("a.png").write_bytes(content)
    fill("a.png", "b.png")
    assert [name in Path("b.png").read_bytes() for name in (b"iDOT", b"prVt")] == [False, True]
    profile = bytes.fromhex(Image.open("b.png").text["Raw profile type exif"].split(None, 2)[2])
    assert (b"Cam" in profile, THUMBNAIL[-60:] in profile) == (True, False)


def test_a_smaller_picture_of_an_mpo_is_filled(fill):
    images = [Image.fromarray(PHOTO), Image.fromarray(PHOTO[::2, ::2])]
    images[0].save("a.mpo", save_all=True, append_images=images[1:], quality=95, subsampling=0)
    fill("a.mpo", "b.mpo")
    for name, has_paint in (("a.mpo", True), ("b.mpo", False)):
        with Image.open(name) as image:
            image.seek(1)
            assert (image.size, magenta(image) > 0) == ((24, 20), has_paint)


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_what_follows_the_image_is_named(fill, suffix):
    Image.fromarray(PHOTO).save(f"a.{suffix}", exif=EXIF)
    assert fill(f"a.{suffix}", f"b.{suffix}") == ""
    with Path(f"a.{suffix}").open("ab") as file:
        file.write(b"\0\0\0\x18ftypmp42")
    assert "lacks the video of this motion photo" in fill(f"a.{suffix}", f"c.{suffix}")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_overviews_beside_a_picture_are_made_again_or_removed(fill):
    tifffile.imwrite("a.tif", PHOTO)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("a.tif", "r+") as raster:
        raster.build_overviews([2])
    assert magenta(np.dstack(tifffile.imread("a.tif.ovr")))
    fill("a.tif", "b.tif")
    assert magenta(np.dstack(tifffile.imread("b.tif.ovr"))) == 0
    Image.fromarray(PHOTO).save("a.png")
    fill("a.png", "b.tif", "--overwrite")
    assert not Path("b.tif.ovr").exists()


def test_overviews_whose_factors_do_not_divide_the_sides(cure):
    ground = np.tile(np.arange(100, dtype="int16"), (1000, 1))
    ground[480:500, 32:52] = -1
    with rasterio.open(
        "a.tif", "w", "GTiff", 100, 1000, 1, dtype="int16", nodata=-1, **MAP
    ) as file:
        file.write(ground, 1)
        file.build_overviews([2, 4, 8, 16])
    assert cure("inpaint", "a.tif", "-o", "b.tif", "--quality", "fast").status == 0
    with tifffile.TiffFile("b.tif") as tiff:
        assert [page.asarray().min() >= 0 for page in tiff.pages] == [True] * 5


@pytest.mark.parametrize(
    ("sidecar", "text"), [("a.tif.xml", "<notes/>"), ("a.tif.aux.xml", "<PAMDataset/>")]
)
def test_notes_beside_a_tiff_change_nothing(cure, sidecar, text):
    pixels = np.where(HOLE[..., None], 0, PHOTO).astype(np.uint8)
    pixels[:4, :4] = 255, 0, 0
    tifffile.imwrite("a.tif", pixels)
    cure("inpaint", "a.tif", "--nodata", 0, "-o", "alone.tif", "--quality", "fast")
    Path(sidecar).write_text(text)
    cure("inpaint", "a.tif", "--nodata", 0, "-o", "b.tif", "--quality", "fast")
    assert Path("b.tif").read_bytes() == Path("alone.tif").read_bytes()
    assert Path("b" + sidecar[1:]).read_text() == text


def test_a_colour_that_a_raster_declares_as_no_data(cure):
    bands = np.where(HOLE, 0, np.moveaxis(PHOTO, 2, 0)).astype(np.uint8)
    bands[1:, :4, :4] = 0
    with rasterio.open("a.tif", "w", "GTiff", 48, 40, 3, dtype="uint8", **MAP) as raster:
        raster.write(bands)
        raster.update_tags(NODATA_VALUES="0 0 0")
    cure("inpaint", "a.tif", "-o", "b.tif", "--quality", "fast")
    with rasterio.open("b.tif") as raster:
        np.testing.assert_array_equal((raster.read() != bands).any(0), HOLE)


def test_lossy_fits_keeps_its_known_pixels_and_a_conversion_names_its_header(fill):
    sky = np.random.default_rng(0).normal(1000, 50, HOLE.shape).astype("int16")
    packing = {"compression_type": "HCOMPRESS_1", "hcomp_scale": 40, "tile_shape": (20, 48)}
    fits.CompImageHDU(sky, **packing).writeto("a.fits")
    assert fill("a.fits", "b.fits") == ""
    np.testing.assert_array_equal(fits.getdata("b.fits")[~HOLE], fits.getdata("a.fits")[~HOLE])
    assert "lacks the FITS header" in fill("a.fits", "b.tif")


def test_metadata_that_the_new_format_cannot_hold_is_named(fill):
    Image.fromarray(PHOTO).save("a.jpg", exif=EXIF)
    assert fill("a.jpg", "b.bmp") == "cure: warning: a.jpg: The output lacks its EXIF metadata.\n"


def test_an_overwritten_file_keeps_its_permissions(fill):
    Image.fromarray(PHOTO).save("a.png")
    Path("a.png").chmod(0o640)
    fill("a.png", "a.png", "--overwrite")
    assert (stat.S_IMODE(Path("a.png").stat().st_mode), magenta(Image.open("a.png"))) == (0o640, 0)
