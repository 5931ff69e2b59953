"""A filled value never reads as missing again, whichever way a format marks missing values."""

import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from PIL import Image

from cure_torch import inpaint

# A ramp with a stripe missing. Its right fill passes through 100 in the middle of the stripe.
RAMP = np.tile(np.arange(80, 121, dtype="u1"), (32, 1))
STRIPE = abs(RAMP.astype(int) - 100) < 3


def assert_is_the_ramp_without_100(filled):
    assert abs(filled - RAMP.astype(float)).max() <= 1
    assert not (filled == 100).any()


@pytest.mark.parametrize("dtype", ["u1", "i2"])
def test_a_fill_avoids_the_value_of_nodata(cure, dtype):
    image = np.where(STRIPE, 100, RAMP).astype(dtype)
    assert (inpaint(image, STRIPE) == 100).any()  # So the test means something.
    np.save("in.npy", image)
    assert cure("inpaint", "in.npy", "-o", "out.npy", "--nodata", 100).status == 0
    assert_is_the_ramp_without_100(np.load("out.npy"))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_fill_avoids_the_no_data_value_of_a_geotiff(cure):
    with rasterio.open("in.tif", "w", "GTiff", 41, 32, 1, dtype="uint8", nodata=100) as raster:
        raster.write(np.where(STRIPE, 100, RAMP), 1)
    assert cure("inpaint", "in.tif", "-o", "out.tif").status == 0
    assert_is_the_ramp_without_100(tifffile.imread("out.tif"))


def test_a_fill_avoids_the_transparent_colour_of_a_png(cure):
    Image.fromarray(np.where(STRIPE, 100, RAMP)).save("in.png", transparency=100)
    assert cure("inpaint", "in.png", "-o", "out.png", "--fill-transparent").status == 0
    assert_is_the_ramp_without_100(np.asarray(Image.open("out.png")))


@pytest.mark.parametrize("scale", [1, 0.5])
def test_a_fill_avoids_the_blank_value_of_a_fits_file(cure, scale):
    image = fits.PrimaryHDU(np.where(STRIPE, 100, RAMP).astype("i2"))
    image.header.update(BLANK=100, BSCALE=scale)
    image.writeto("in.fits")
    assert cure("inpaint", "in.fits", "-o", "out.fits").status == 0
    assert_is_the_ramp_without_100(fits.getdata("out.fits", do_not_scale_image_data=True))


def test_filled_integers_are_rounded_to_the_nearest():
    image = np.random.default_rng(0).integers(90, 110, RAMP.shape, dtype="u1")
    exact = inpaint(image.astype("f4"), STRIPE, method="tangent")
    rounded = inpaint(image, STRIPE, method="tangent")
    assert abs((rounded - exact)[STRIPE].mean()) < 0.1
