"""`cure inpaint --noise`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from samples import bytes_of, picture


def noisy(image):
    result = image + 10 * np.random.default_rng(0).standard_normal(image.shape)
    return result.round().clip(0, 255).astype(np.uint8)


def error(result, truth):
    return np.sqrt(np.mean((np.asarray(result, float) - truth) ** 2))


@pytest.mark.parametrize("noise", ["10", "auto"])
def test_a_picture_needs_no_mask_and_keeps_its_alpha(cure, noise):
    truth = bytes_of(picture(64, 64, 3))
    alpha = np.tile(np.arange(64, dtype=np.uint8), (64, 1))
    Image.fromarray(np.dstack([noisy(truth), alpha])).save("in.png")
    run = cure("inpaint", "in.png", "-o", "out.png", "--noise", noise)
    found = (
        "the noise" if noise == "10" else r"white noise with a standard deviation of about 9\.\d+"
    )
    assert (run.status, run.err) == (0, "")
    assert re.fullmatch(rf"Removed {found}\. The result is in out\.png\n", run.out)
    result = np.array(Image.open("out.png"))
    assert error(result[..., :3], truth) < 3
    np.testing.assert_array_equal(result[..., 3], alpha)

    run = cure("inpaint", "in.png", "-o", "both.png", "--noise", noise, "--fill-transparent")
    assert re.match(rf"Filled 1\.56% of the pixels by tangent, and removed {found}\.", run.out)
    np.testing.assert_array_equal(np.array(Image.open("both.png"))[:, 1:, 3], alpha[:, 1:])


@pytest.mark.slow
def test_a_raster_in_windows_is_cleaned_evenly_and_its_outside_stays(cure):
    truth = 255 * picture(300, 420)
    given = noisy(truth).astype(np.float32)
    given[:, :20] = given[150:156, 200:206] = -1
    place = {"crs": 32632, "transform": rasterio.Affine(10, 0, 3e5, 0, -10, 5e6), "nodata": -1}
    with rasterio.open("in.tif", "w", "GTiff", 420, 300, 1, dtype="float32", **place) as file:
        file.write(given, 1)
    flags = "--noise", "auto", "--holes-only", "--max-memory", 2, "--quality", "fast"
    assert cure("inpaint", "in.tif", "-o", "out.tif", *flags).status == 0
    result = tifffile.imread("out.tif")
    assert (result[:, :20] == -1).all()
    squares = (result - truth)[:, 20:].reshape(6, 50, 8, 50) ** 2
    assert squares.mean((1, 3)).max() ** 0.5 < 4


def test_every_frame_of_a_long_stack_is_cleaned(cure):
    scene = bytes_of(picture(40, 120))
    truth = np.stack([scene[:, t : t + 40] for t in range(80)])
    np.save("in.npy", noisy(truth))
    flags = "--stack", "--noise", "auto", "--quality", "fast"
    assert cure("inpaint", "in.npy", "-o", "out.npy", *flags).status == 0
    assert max(map(error, np.load("out.npy"), truth)) < 3.5


@pytest.mark.slow
def test_a_folder_is_done_again_when_the_noise_changes(cure):
    Path("in").mkdir()
    Image.fromarray(noisy(bytes_of(picture()))).save("in/a.png")
    Path("noise.toml").write_text("noise = 10")
    runs = ("--noise", "10"), ("--config", "noise.toml"), ("--noise", "5")
    outputs = [cure("inpaint", "in", "-o", "out", "--json", *flags).out for flags in runs]
    assert [json.loads(output)["done"] for output in outputs] == [1, 0, 1]


@pytest.mark.parametrize("noise", ["-1", "loud", "nan"])
def test_bad_noise_is_one_line(cure, noise):
    Image.fromarray(bytes_of(picture())).save("in.png")
    status, _, err = cure("inpaint", "in.png", "-o", "out.png", "--noise", noise)
    assert (status, err.count("\n")) == (2, 1)
    assert "standard deviation of zero or more, or auto" in err


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_an_overview_is_cleaned_of_the_weaker_noise_that_it_has(cure):
    """Averaging 4 x 4 pixels leaves a quarter of the noise. Assuming more would blur it."""
    generator = np.random.default_rng(0)
    texture = generator.normal(100, 6, (32, 32))
    image = texture.repeat(4, 0).repeat(4, 1) + generator.normal(0, 8, (128, 128))
    with rasterio.open("in.tif", "w", "GTiff", 128, 128, 1, dtype="float32") as raster:
        raster.write(image, 1)
        raster.build_overviews([4], rasterio.enums.Resampling.average)
    assert cure("inpaint", "in.tif", "-o", "out.tif", "--noise", 8).status == 0
    with rasterio.open("out.tif", overview_level=0) as overview:
        assert (overview.read(1) - texture).std() < 2.5
