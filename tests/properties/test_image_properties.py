"""What must hold for any still image, in any format and into any other."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from generated import FAST, cure, cut, scratch_folder, seeds, smooth_values
from hypothesis import given, note
from hypothesis import strategies as st
from nibabel import Nifti1Image
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from cure_torch import inpaint
from cure_torch._images.io.opening import read_pages

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

FLAGS = "--box", "1,1,2,2", "--method", "tangent", *FAST
TARGETS = [
    ".png",
    ".tif",
    ".webp",
    ".bmp",
    ".gif",
    ".npy",
    ".fits",
    ".nii.gz",
    ".jpg",
    ".avif",
    ".heic",
]
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
MODES = {
    "png": ["1", "L", "LA", "P", "RGB", "RGBA", "I;16"],
    "tif": ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK", "I;16", "F"],
    "webp": ["RGB", "RGBA"],
    "bmp": ["1", "L", "P", "RGB"],
    "gif": ["L", "P"],
    "jpg": ["L", "RGB", "CMYK"],
    "avif": ["RGB", "RGBA"],
}
sides = st.integers(5, 23)


@st.composite
def pictures(draw):
    """Return a function that writes a picture as Pillow does, and returns its name."""
    suffix = draw(st.sampled_from(sorted(MODES)))
    mode, shape, seed = (
        draw(st.sampled_from(MODES[suffix])),
        (draw(sides), draw(sides)),
        draw(seeds),
    )
    options = {"lossless": draw(st.booleans()), "exact": True} if suffix == "webp" else {}
    if draw(st.booleans()):
        options["dpi"] = draw(st.sampled_from([(72, 72), (300, 150), (1, 1)]))
    if draw(st.booleans()) and mode in ("RGB", "RGBA"):
        options["icc_profile"] = PROFILE
    if draw(st.booleans()):
        options["exif"] = Image.Exif()
        options["exif"].update({274: draw(st.integers(1, 8)), 315: "a photographer"})
    if suffix == "png" and draw(st.booleans()):
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_text("Title", draw(st.text(max_size=5)))
    if suffix in ("png", "gif") and mode in ("L", "P") and draw(st.booleans()):
        options["transparency"] = 3
    has_pages = suffix in ("tif", "gif") and draw(st.booleans())

    def image(page):
        values = np.moveaxis(smooth_values((4, *shape), seed + page), 0, 2)
        if mode in ("I;16", "F"):
            return Image.fromarray((60_000 * values[..., 0]).astype("u2" if mode != "F" else "f4"))
        colours = Image.fromarray((255 * values).astype("u1"))
        return (colours if "A" in mode else colours.convert("RGB")).convert(mode)

    def write():
        note(f"{suffix} of {shape} in {mode}, {options}, pages: {has_pages}")
        more = {"save_all": True, "append_images": [image(1)]} if has_pages else {}
        image(0).save(f"in.{suffix}", **options, **more)
        return f"in.{suffix}"

    return write


@st.composite
def measurements(draw):
    """Return a function that writes an array in a scientific format, and returns its name."""
    kind = draw(st.sampled_from(["npy", "tif", "geo.tif", "fits", "nii"]))
    dtype = np.dtype(draw(st.sampled_from(["u1", "i2", "u2", "i4", "f4", "f8"])))
    shape = draw(st.sampled_from([1, 1, 2, 3, 5])), draw(sides), draw(sides)
    values = (100 * smooth_values(shape, draw(seeds)) + 1).astype(dtype)
    is_swapped, compression = draw(st.booleans()), draw(st.sampled_from([None, "lzw", "zstd"]))
    nodata = draw(st.sampled_from([None, 0]))

    def write():
        note(f"{kind} of {shape} in {dtype}, {is_swapped=}, {compression}, {nodata=}")
        name = f"in.{kind}"
        if kind == "npy":
            np.save(
                name,
                np.moveaxis(values, 0, 2).astype(dtype.newbyteorder(">" if is_swapped else "<")),
            )
        elif kind == "tif":
            order = ">" if is_swapped else "<"
            tifffile.imwrite(
                name, values, photometric="minisblack", byteorder=order, compression=compression
            )
        elif kind == "fits":
            fits.PrimaryHDU(values, fits.Header({"OBJECT": "M31"})).writeto(name)
        elif kind == "nii":
            Nifti1Image(values.T, np.diag([2, 2, 3, 1]), dtype=dtype).to_filename(name)
        else:
            place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
            form = {
                "dtype": dtype.name,
                "compress": compression,
                "nodata": nodata,
                "tiled": is_swapped,
            }
            with rasterio.open(name, "w", "GTiff", *shape[::-1], **form, **place) as raster:
                raster.write(values)
                raster.update_tags(sensor="a camera")
        return name

    return write


images = pictures() | measurements()


def displayed(name):
    return np.stack([page.displayed() for page in read_pages(Path(name))])


@given(images)
def test_an_image_keeps_its_known_values_and_its_metadata_in_its_own_format(write):
    with scratch_folder():
        name = write()
        run = cure("inpaint", name, "-o", f"out-{name}", *FLAGS)
        assert run.status == 0, run.err
        assert "The output" not in run.err
        if not read_pages(Path(name))[0].lossy:
            before, after = displayed(name), displayed(f"out-{name}")
            before[:, 1:3, 1:3] = after[:, 1:3, 1:3]
            np.testing.assert_array_equal(after, before)


@given(images, st.sampled_from(TARGETS))
def test_a_conversion_passes_its_own_check_or_is_refused_with_a_format_that_would_do(write, suffix):
    with scratch_folder():
        run = cure("inpaint", write(), "-o", f"out{suffix}", *FLAGS)
        assert run.is_refused("instead") != Path(f"out{suffix}").exists()


@given(pictures())
def test_the_function_fills_a_picture_as_the_command_does(write):
    with scratch_folder():
        name = write()
        with Image.open(name) as image:
            is_plain = image.mode in ("L", "RGB", "I;16", "F") and "transparency" not in image.info
            if name not in ("in.png", "in.bmp") or not is_plain or image.getexif().get(274, 1) > 1:
                return
            mask = np.zeros(image.size[::-1], bool)
            mask[1:3, 1:3] = True
            filled = inpaint(image, mask, method="tangent", quality="fast")
        assert cure("inpaint", name, "-o", f"out-{name}", *FLAGS).status == 0
        with Image.open(f"out-{name}") as output:
            np.testing.assert_array_equal(ImageOps.exif_transpose(output), filled)


@given(images, st.floats(0, 1))
def test_an_image_that_is_cut_short_is_refused_or_gives_the_whole_result(write, share):
    with scratch_folder():
        name = write()
        run = cure("inpaint", cut(name, share), "-o", f"out-{name}", *FLAGS)
        if not run.is_refused(f"cut-{name}"):
            assert cure("inpaint", name, "-o", f"whole-{name}", *FLAGS).status == 0
            np.testing.assert_array_equal(displayed(f"out-{name}"), displayed(f"whole-{name}"))
