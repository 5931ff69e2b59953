"""Holes in video, on clips whose motion is known."""

import numpy as np
import pytest
import torch
from samples import scatter
from scipy import ndimage

from cure_torch import inpaint

SHAPE = 96, 128
LOGO = np.pad(np.ones((24, 24), bool), ((36, 36), (52, 52)))


def scene(seed=0):
    """Colour texture at several scales, with a deviation of 1."""
    noise = np.random.default_rng(seed).normal(size=(3, 200, 520, 3))
    total = sum(
        s * ndimage.gaussian_filter(sample, (s, s, 0))
        for sample, s in zip(noise, (1.5, 4, 9), strict=True)
    )
    return total / total.std()


def film(count=12, speed=0.0, zoom=1.0, seed=0):
    y, x = np.indices(SHAPE) - np.reshape([48, 20], (2, 1, 1))
    planes = np.moveaxis(scene(seed), 2, 0)
    places = [(100 + y * zoom**t, 30 + speed * t + x * zoom**t) for t in range(count)]
    return np.stack([np.dstack([ndimage.map_coordinates(p, at) for p in planes]) for at in places])


def fill(frames, missing, **options):
    missing = np.broadcast_to(missing, frames.shape[:3])
    result = inpaint(np.where(missing[..., None], np.nan, frames), stack=True, **options)
    np.testing.assert_array_equal(result[~missing], frames[~missing])
    return result


def error(frames, missing, **options):
    errors = (fill(frames, missing, **options) - frames)[np.broadcast_to(missing, frames.shape[:3])]
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("camera", [{"speed": 4.3}, {"speed": 30.4}, {"zoom": 0.93}])
def test_a_logo_takes_what_other_frames_show(camera, device):
    assert error(film(**camera), LOGO, device=device) < 0.1


def test_a_walker_leaves_a_still_scene():
    walker = np.stack([np.roll(LOGO, 6 * t - 40, 1) for t in range(12)])
    assert error(film(), walker) < 0.02


def test_a_change_of_brightness_is_followed():
    gains = np.linspace(1, 0.4, 12).reshape(-1, 1, 1, 1)
    assert error((film(speed=5) + 4) * gains, LOGO) < 0.07


def test_a_second_thing_beside_the_hole_is_not_dragged_into_it():
    frames = film(speed=5)
    for t, frame in enumerate(frames):
        frame[6 * t : 6 * t + 24, 80:104] = scene(1)[:24, :24]
    assert error(frames, LOGO) < 0.2


def test_nothing_is_borrowed_across_a_cut():
    first, second = film(4, speed=2), film(6, speed=9, seed=1)
    results = [
        fill(np.concatenate([first, later]), LOGO)[:4] for later in (second, second[:, ::-1])
    ]
    np.testing.assert_allclose(*results, atol=0.05)


def test_what_no_frame_shows_gets_one_texture_that_moves_with_the_scene():
    frames = film(6, speed=1)
    result = fill(frames, ndimage.binary_dilation(LOGO, np.ones((9, 9))))
    inside = [frame[40:56, 60 - t : 70 - t] for t, frame in enumerate(result)]
    assert np.std(inside, axis=0).max() < 0.1
    assert np.diff(inside[0], axis=1).std() > 0.6 * np.diff(frames[0], axis=1).std()


@pytest.mark.slow
def test_no_seam_shows_between_runs_of_frames():
    noise = 0.02 * np.random.default_rng(0).normal(size=(70, *SHAPE, 3))
    result = fill(film(1) + noise, LOGO, quality="fast")[:, 40:56, 56:72]
    assert np.diff(result, axis=0).std((1, 2, 3)).max() < 0.03
    assert abs(result[-1] - result[0]).mean() < 0.03


@pytest.mark.slow
def test_logos_far_apart_are_filled_apart_and_a_lost_frame_too():
    frames = np.concatenate([film(8, speed=6, seed=seed) for seed in range(4)], 2)
    missing = np.zeros(frames.shape[:3], bool)
    missing[:, :20, 50:70] = missing[:, 40:60, 440:460] = True
    assert error(frames, missing, quality="fast") < 0.15
    slow = film(8, speed=2)
    assert error(slow, LOGO | (np.arange(8) == 3)[:, None, None], quality="fast") < 0.5


def test_scattered_gaps_get_the_tangent_method():
    frames, missing = film(4, speed=1)[:, :48, :48], scatter((48, 48), 0.7)
    results = [fill(frames, missing, method=name, quality="fast") for name in ("auto", "tangent")]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("shape", [(1, 40, 40), (2, 16, 17), (3, 15, 60), (2, 17, 90)])
def test_short_or_small_clips(shape):
    frames = film(3, speed=3)[: shape[0], : shape[1], : shape[2]]
    missing = np.zeros(shape, bool)
    missing[:, :12, :13] = True
    assert error(frames, missing, quality="fast") < 1.5


def test_the_thread_count_does_not_change_the_bits():
    frames, threads, results = film(6, speed=3).astype("f4"), torch.get_num_threads(), []
    try:
        for count in (1, 3):
            torch.set_num_threads(count)
            results.append(fill(frames, LOGO, quality="fast"))
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(*results)


def test_motion_needs_frames():
    with pytest.raises(ValueError, match="needs frames"):
        inpaint(film(1)[0], LOGO, method="motion")


def test_auto_gives_the_slices_of_a_volume_the_tangent_method():
    volume = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(9, *SHAPE)), 2)
    volume = (128 + 30 * volume / volume.std()).astype(np.uint8)
    blotch = LOGO & (np.arange(9) == 4)[:, None, None]
    errors = [
        abs(inpaint(volume, blotch, stack=True, method=name) - volume.astype(int))[blotch].mean()
        for name in ("auto", "tangent", "motion")
    ]
    assert errors[0] <= 1.05 * errors[1] < errors[2]
