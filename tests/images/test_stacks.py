"""Frames and channels that fill each other's gaps."""

import numpy as np
import pytest
import torch
from samples import picture
from scipy import ndimage

from cure_torch import inpaint
from cure_torch._images.planner.blocks import Block


def texture(seed, side=160):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 1.2)
    return values / values.std()


def pan(count=10, seed=0, speed=1, side=48):
    scene = texture(seed)
    return np.stack([scene[:side, speed * t : speed * t + side] for t in range(count)])


def scattered(shape, share=0.8):
    return np.random.default_rng(0).random(shape) < share


def error(truth, missing, **options):
    missing = np.broadcast_to(missing, truth.shape)
    result = inpaint(np.where(missing, np.nan, truth), method="tangent", **options)
    np.testing.assert_array_equal(result[~missing], truth[~missing])
    return np.sqrt(np.mean((result - truth)[missing] ** 2))


def blotches():
    missing = np.zeros((10, 48, 48), bool)
    missing[2, 5:35, 10:40] = missing[6, 20:30, :14] = True
    return missing


@pytest.mark.parametrize(
    "missing",
    [scattered((10, 48, 48)), blotches(), np.pad(np.ones((12, 12), bool), 18)],
    ids=["samples", "blotches", "logo"],
)
def test_a_stack_beats_its_slices(missing, device):
    frames = pan(speed=2)
    alone = error(frames, missing, channel_axis=None, device=device)
    assert error(frames, missing, stack=True, device=device) < alone / 2


def test_blank_frames_follow_the_motion():
    frames, missing = pan(12, speed=2), np.isin(np.arange(12), [3, 7, 8])[:, None, None]
    between = np.sqrt(np.mean(((frames[2] + frames[4]) / 2 - frames[3]) ** 2))
    assert error(frames, missing, stack=True) < between / 2


def test_blank_frames_at_the_ends_and_in_a_long_run():
    frames = np.repeat(picture(24, 24)[None], 60, axis=0)
    missing = np.isin(np.arange(60), [0, *range(30, 44), 59])[:, None, None]
    assert error(frames, missing, stack=True, quality="fast") < 0.02


def test_nothing_leaks_across_a_cut():
    first, second = pan(6), pan(6, seed=1)
    missing = np.zeros((12, 48, 48), bool)
    missing[5, 10:30, 10:30] = True
    results = []
    for later in (second, second[:, ::-1]):  # They have the same values, and so the same range.
        frames = np.concatenate([first, later])
        results.append(inpaint(frames, missing, stack=True, method="tangent")[5])
    np.testing.assert_allclose(*results, atol=0.05)


def test_a_still_scene_does_not_flicker_between_windows():
    noise = 0.01 * np.random.default_rng(0).normal(size=(80, 40, 40))
    logo = np.pad(np.ones((10, 10), bool), 15)
    result = inpaint(texture(0, 40) + noise, logo, stack=True, quality="fast")
    assert np.diff(result[:, logo], axis=0).std(1).max() < 0.05


@pytest.mark.parametrize("count", [1, 2, 12, 13, 40])
def test_a_stack_goes_in_bounded_blocks_that_keep_each_frame_once(count, monkeypatch):
    blocks = []

    def store(block, filled, original=Block.store):
        blocks.append(block)
        original(block, filled)

    monkeypatch.setattr(Block, "store", store)
    speck = np.pad([[True]], 40)
    inpaint(np.ones((count, 81, 81)), speck, stack=True, quality="fast", max_memory=1 << 20)
    kept = [frame for block in blocks for frame in range(count)[block.kept]]
    assert kept == list(range(count))
    assert max(len(block.values) for block in blocks) == min(count, 12)


def test_colour_frames_as_an_array_and_as_a_tensor():
    frames = np.stack([pan(5, seed, side=24) for seed in range(3)], 3)
    missing = scattered(frames.shape[:3], 0.3)
    result = inpaint(frames, missing, stack=True, quality="fast")
    tensor = inpaint(torch.tensor(frames).movedim(3, 1), missing, stack=True, quality="fast")
    np.testing.assert_array_equal(tensor.movedim(1, 3), result)
    assert abs(result - frames).mean() < 0.02


@pytest.mark.parametrize("shape", [(1, 20, 20), (2, 20, 20), (5, 3, 3), (3, 6, 40)])
def test_short_or_tiny_stacks(shape):
    frames = pan()[: shape[0], : shape[1], : shape[2]]
    assert error(frames, scattered(shape, 0.3), stack=True, quality="fast") < 0.6


@pytest.mark.slow
def test_tiles_of_a_stack_agree_with_the_whole():
    frames, missing = pan(4, side=150), scattered((4, 150, 150), 0.6)
    options = {"stack": True, "quality": "fast"}
    whole = error(frames, missing, **options)
    assert error(frames, missing, max_memory=16 << 20, **options) < 1.2 * whole


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((8, 8), {}, "a stack must be"),
        ((3, 8, 8), {"channel_axis": 0}, "a stack must be"),
        ((3, 8, 8), {"method": "wecure"}, "does not work on stacks"),
        ((3, 8, 8), {"method": "exemplar"}, "does not work on stacks"),
        ((3, 8, 8), {"search": "faiss"}, "window alone"),
        ((3, 8, 8), {"mask": np.ones((8, 8))}, "no known pixel"),
    ],
)
def test_a_bad_stack_names_its_cause(shape, options, message):
    with pytest.raises(ValueError, match=message):
        inpaint(np.zeros(shape), stack=True, **options)


def spectra(count):
    """Bands that mix three materials, each on a scale of its own."""
    materials = np.stack([texture(seed, 48) for seed in range(3)])
    return np.tensordot(np.random.default_rng(0).normal(size=(count, 3)), materials, 1)


def test_bands_inform_each_other_as_channels_and_as_a_stack(device):
    bands = spectra(24)
    missing = scattered(bands.shape)
    alone = error(bands, missing, channel_axis=None, quality="fast", device=device)
    for options in ({"channel_axis": 0}, {"stack": True}):
        assert error(bands, missing, quality="fast", device=device, **options) < alone / 3


def test_a_wide_stripe_in_one_band():
    bands, missing = spectra(6), np.zeros((6, 48, 48), bool)
    missing[2, :, 15:29] = True
    assert error(bands, missing, channel_axis=0) < error(bands, missing, channel_axis=None) / 4


def test_a_mosaic_with_saturated_colours_grows_no_checkerboard():
    y, x = np.indices((64, 64))
    colours = np.where((np.hypot(y - 30, x - 30) < 18)[..., None], [2, -1, -1], [-1, 0, 2])
    image = colours + texture(0, 64)[..., None]
    missing = np.dstack([(y % 2) | (x % 2), (y + x) % 2 == 0, ~(y & x) % 2]).astype(bool)
    assert error(image, missing) < 0.3


def test_unrelated_or_flat_channels_lose_nothing():
    image = np.stack([texture(0, 64), picture(64, 64), texture(1, 64), np.ones((64, 64))])
    missing = scattered(image.shape, 0.7)
    assert error(image, missing, channel_axis=0) < 1.03 * error(image, missing, channel_axis=None)


def test_an_image_with_one_mask_is_not_changed_by_its_batch():
    images = np.stack([picture(channels=3)] * 2)
    missing = scattered(images.shape, 0.5)
    missing[0] = missing[0, ..., :1]
    together = inpaint(images, missing, quality="fast")
    np.testing.assert_array_equal(together[0], inpaint(images[0], missing[0], quality="fast"))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_blank_frame_of_a_very_short_stack_is_restored(count):
    frames = np.stack([texture(0, 40)] * count)
    missing = np.indices(frames.shape)[0] == 1
    assert abs(inpaint(frames, missing, stack=True, quality="fast") - frames)[1].mean() < 0.02
