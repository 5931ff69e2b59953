"""The types and layouts that images come in, and the options that say what a fill may hold."""

import numpy as np
import pytest
import torch
import xarray
from astropy.utils.masked import Masked
from PIL import Image
from samples import bytes_of, picture

from cure_torch import inpaint

RGB = picture(channels=3)
HOLE = np.zeros((40, 48), bool)
HOLE[10:15, 20:34] = True
SEA = np.zeros_like(HOLE)
SEA[:, 30:] = True


def fill(image, mask=None, **options):
    return inpaint(image, mask, **{"quality": "fast", "device": "cpu"} | options)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.array, torch.tensor])
@pytest.mark.parametrize("axis", [0, 1, 2, -1, -3])
def test_the_channels_may_lie_on_any_axis(kind, axis):
    missing = np.dstack([HOLE, np.roll(HOLE, 9, 0), HOLE])
    image, mask = (kind(np.moveaxis(x, 2, axis)) for x in (RGB * ~missing, missing))
    result = fill(image, mask, channel_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(np.asarray(result), axis, 2), fill(RGB, missing))


def test_without_a_channel_axis_three_axes_are_a_batch():
    result = fill(np.moveaxis(RGB, 2, 0), HOLE, channel_axis=None)
    np.testing.assert_array_equal(result[1], fill(RGB[..., 1], HOLE))


@pytest.mark.parametrize(
    "image", [np.ones((3, 40, 48)), np.ones((60, 30, 30)), torch.ones(9, 9, 3)]
)
def test_channels_at_the_other_end_are_pointed_out(image):
    with pytest.warns(UserWarning, match="channel_axis"):
        fill(image)
    with pytest.raises(ValueError, match="channel_axis"), pytest.warns(UserWarning):
        fill(image, np.zeros(image.shape[1:] if image.shape[2] > 3 else image.shape[:2]))


@pytest.mark.parametrize("kind", [np.ma.MaskedArray, Masked])
def test_a_masked_array_stays_masked_only_where_it_is_ignored(kind):
    given = kind(np.where(HOLE | SEA, -99, picture()), mask=HOLE | SEA)
    result = fill(given, ignore=SEA)
    assert type(result) is type(given)
    np.testing.assert_array_equal(result.mask, SEA)
    np.testing.assert_array_equal(given.mask, HOLE | SEA)
    assert abs(np.asarray(result) - picture())[~SEA].max() < 0.25


def test_infinities_are_missing():
    depth = np.where(HOLE, np.where(SEA, np.inf, -np.inf), picture())
    np.testing.assert_array_equal(fill(depth), fill(picture(), HOLE))


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "CMYK", "F", "I"])
def test_a_pil_image_keeps_its_mode_and_metadata(mode):
    truth = Image.fromarray(bytes_of(RGB)).convert(mode, dither=Image.Dither.NONE)
    truth.info["dpi"] = (300, 300)
    given = truth.copy()
    given.paste(0, mask=Image.fromarray(HOLE))
    result = fill(given, Image.fromarray(HOLE).convert("RGB"))
    assert (result.mode, result.info, result.getpalette()) == (mode, truth.info, truth.getpalette())
    np.testing.assert_array_equal(np.array(result)[~HOLE], np.array(truth)[~HOLE])
    seen, expected = (np.array(image.convert("RGB"), float) for image in (result, truth))
    assert abs(seen - expected)[HOLE].mean() < (50 if mode == "1" else 12)


@pytest.mark.filterwarnings("error")
def test_a_data_array_names_its_axes_and_its_fill_value():
    bands = np.moveaxis(np.where(HOLE[..., None], -1, RGB), 2, 0)
    given = xarray.DataArray(
        bands, {"band": list("rgb")}, ("band", "y", "x"), attrs={"_FillValue": -1}
    )
    expected = given.copy(data=np.moveaxis(fill(RGB, HOLE), 2, 0))
    xarray.testing.assert_identical(fill(given), expected)
    xarray.testing.assert_identical(
        fill(given, xarray.DataArray(HOLE.T, dims=("x", "y"))), expected
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tangent", "exemplar", "wecure"])
def test_what_is_ignored_is_neither_used_nor_filled(method, device):
    truth, void = picture(90, 120), np.zeros((90, 120), bool)
    void[30:56, 60:100] = True
    sea = np.broadcast_to(np.arange(120) >= 85, void.shape)
    results = [
        fill(np.where(sea, value, truth), void, ignore=sea, method=method, device=device)
        for value in (-999, np.nan)
    ]
    assert (results[0][sea] == -999).all()
    assert np.isnan(results[1][sea]).all()
    np.testing.assert_allclose(results[0][~sea], results[1][~sea], atol=1e-4)
    assert abs(results[0] - truth)[void & ~sea].mean() < 0.1


def test_an_image_that_is_all_ignored_comes_back_beside_the_others():
    images, ignore = np.stack([RGB, RGB]), np.stack([HOLE & False, HOLE | True])
    result = fill(images, HOLE, ignore=ignore)
    np.testing.assert_array_equal(result, [fill(RGB, HOLE), RGB])


@pytest.mark.slow
@pytest.mark.parametrize("radius", [6, 20])
def test_without_clip_a_summit_rises_above_its_rim(radius):
    distance = np.hypot(*(np.indices((6 * radius,) * 2) - 3 * radius)) / radius
    mountain, void = 900 * np.exp(-((distance / 2.5) ** 2)), distance < 1
    rim = mountain[~void].max()
    assert fill(mountain, void).max() == rim
    assert 0.3 < (fill(mountain, void, clip=False).max() - rim) / (900 - rim) < 1.2


@pytest.mark.parametrize("dtype", ["u1", "u2", "i8", "f4"])
def test_classes_get_a_clean_boundary_and_no_new_value(dtype, device):
    y, x = np.indices((70, 90))
    truth = np.select([y > x / 2 + 10, x > 70], [200, 7], 90).astype(dtype)
    void = np.hypot(y - 32, x - 44) < 14
    result = fill(truth * ~void, void, categorical=True, device=device)
    assert set(np.unique(result)) == {7, 90, 200}
    assert (result != truth).sum() < 0.03 * void.sum()


def test_the_colours_of_a_class_map_are_not_mixed():
    colours = np.uint8([[255, 0, 0], [0, 255, 0], [0, 0, 255], [9, 9, 9]])
    classes = np.random.default_rng(0).integers(4, size=HOLE.shape)
    result = fill(colours[classes], HOLE, categorical=True, max_memory=1 << 20)
    assert (result[:, :, None] == colours).all(3).any(2).all()


def test_a_class_reaches_a_gap_across_what_is_ignored():
    classes = np.where(np.arange(100) < 5, 3, 0) * np.ones((20, 1), int)
    gap = np.broadcast_to(np.arange(100) > 95, classes.shape)
    result = fill(classes, gap, ignore=(classes == 0) & ~gap, categorical=True)
    np.testing.assert_array_equal(result, np.where(gap, 3, classes))


def test_a_pil_image_keeps_its_alpha_unless_that_marked_the_gaps():
    alpha = np.where(HOLE, 0, np.arange(48) * 5).astype(np.uint8)
    image = Image.fromarray(np.dstack([bytes_of(RGB), alpha]))
    np.testing.assert_array_equal(fill(image, noise=9).getchannel("A"), alpha)
    np.testing.assert_array_equal(fill(image, HOLE).getchannel("A"), np.where(HOLE, 255, alpha))


@pytest.mark.parametrize("options", [{}, {"noise": 0.01}, {"method": "exemplar"}, {"stack": True}])
def test_far_from_extreme_values_their_size_makes_no_difference(options):
    truth = np.stack([picture(64, 64)] * 2)[..., None]
    scratch = np.zeros((64, 64), bool)
    scratch[44:46] = scratch[5, :9] = True
    results = []
    for sun in (100, -1e9):
        image = truth.copy()
        image[:, 2:5, 2:5] = sun
        results.append(fill(image, scratch, **options)[:, 30:])
    np.testing.assert_array_equal(*results)
    assert abs(results[0] - truth[:, 30:])[:, 14:16].mean() < 0.01
