"""`noise=`, its estimate, and `nn.Denoiser`."""

import deepinv
import numpy as np
import pytest
import torch
from samples import bytes_of, picture, scatter

from cure_torch import inpaint, metrics, nn
from cure_torch._app.reproduce.datasets import set12_image
from cure_torch._images.methods.denoise.noise_level import estimate_noise

GREY, COLOUR = picture(64, 72), picture(64, 72, 3)


def noisy(image, sigma, seed=0):
    return image + np.asarray(sigma) * np.random.default_rng(seed).standard_normal(image.shape)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(np.asarray(errors, float)))))


@pytest.mark.parametrize("noise", [0.05, "auto"])
@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
def test_with_nothing_missing_it_denoises(image, noise):
    assert rms(inpaint(noisy(image, 0.05), noise=noise) - image) < 0.012


@pytest.mark.parametrize("method", ["tangent", "exemplar", "wnll"])
def test_gaps_are_filled_and_the_rest_is_cleaned(method):
    missing = scatter(GREY.shape, 0.5)
    missing[8:28, 8:28] = True
    damaged = np.where(missing, np.nan, noisy(GREY, 0.05))
    plain, clean = (inpaint(damaged, method=method, noise=noise) for noise in (None, 0.05))
    assert rms((clean - GREY)[~missing]) < 0.02
    assert rms((clean - GREY)[missing]) < rms((plain - GREY)[missing])


@pytest.mark.parametrize(("sigma", "bm3d"), [(15, 31.87), (50, 26.38)])
def test_cameraman_is_above_bm3d(data, sigma, bm3d):
    truth = set12_image(data, "cameraman")
    result = inpaint(noisy(truth, sigma), noise="auto").clip(0, 255)
    assert metrics.psnr(result, truth, data_range=255) > bm3d


def test_frames_clean_each_other_through_a_long_stack():
    texture = np.random.default_rng(1).random((32, 80))
    frames = np.stack([texture[:, t : t + 32] for t in range(40)])
    given = noisy(frames, 0.1)
    alone = inpaint(given, noise=0.1, channel_axis=None, quality="fast")
    together = inpaint(given, noise=0.1, stack=True, quality="fast")
    assert max(map(rms, together - frames)) < 0.9 * min(map(rms, alone - frames))


def test_each_channel_and_image_has_its_own_noise_and_none_changes_nothing():
    sigmas = np.array([0.1, 0, 0.02])
    given = noisy(COLOUR, sigmas)
    result = inpaint(given, noise=sigmas)
    np.testing.assert_array_equal(result[..., 1], given[..., 1])
    assert rms((result - COLOUR)[..., 0]) < 0.025
    assert rms((result - COLOUR)[..., 2]) < 0.008
    np.testing.assert_array_equal(inpaint(given, noise=0), given)

    batch = torch.tensor(np.stack([noisy(GREY, 0.1), noisy(GREY, 0.02)]))[:, None]
    together = nn.Denoiser()(batch, torch.tensor([0.1, 0.02]).view(2, 1, 1, 1))
    assert torch.equal(together[1], nn.Denoiser()(batch[1], torch.tensor(0.02)))


def test_ignored_pixels_are_neither_cleaned_nor_used():
    sea = np.zeros(GREY.shape, bool)
    sea[:, :20] = True
    results = [
        inpaint(np.where(sea, v, noisy(GREY, 0.05)), noise="auto", ignore=sea) for v in (9, -9)
    ]
    assert (results[0][sea] == 9).all()
    np.testing.assert_array_equal(results[0][~sea], results[1][~sea])
    assert rms((results[0] - GREY)[~sea]) < 0.015


def test_the_result_follows_scale_and_offset_and_tiles_leave_no_seam():
    image = picture(150, 300)
    given = noisy(image, 0.05)
    whole = inpaint(given, noise=0.05)
    assert rms((inpaint(1e-9 * given + 1e-6, noise=5e-11) - 1e-6) * 1e9 - whole) < 1e-3
    tiled = inpaint(given, noise=0.05, max_memory=6 << 20)
    assert not np.array_equal(tiled, whole)
    assert rms(tiled - image) < 1.05 * rms(whole - image)


def test_bright_stars_keep_their_shape():
    y, x = np.indices((96, 96))
    stars = np.random.default_rng(0).uniform((8, 8, 1), (88, 88, 2), (12, 3))
    sky = sum(3e4 * np.exp(-((y - a) ** 2 + (x - b) ** 2) / width**2) for a, b, width in stars)
    errors = inpaint(noisy(sky, 1), noise=1) - sky
    assert rms(errors[sky < 1e-3]) < 0.5
    assert rms(errors[sky > 10]) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (5, 5), (6, 30), (9, 7, 2)])
@pytest.mark.parametrize("noise", [3, "auto"])
def test_tiny_and_constant_images(shape, noise):
    flat = np.full(shape, 7, np.uint16)
    np.testing.assert_array_equal(inpaint(flat, noise=noise), flat)
    given = noisy(flat, 3)
    assert rms(inpaint(given, noise=noise) - 7) <= 1.001 * rms(given - 7)


@pytest.mark.parametrize("kind", ["whole", "half", "sparse", "rows", "hole", "border", "clipped"])
def test_the_estimate_is_within_five_percent(kind):
    image, missing = noisy(picture(200, 200), 0.02), np.zeros((200, 200), bool)
    if kind in ("half", "sparse"):
        missing = scatter(image.shape, 0.5 if kind == "half" else 0.85)
    missing[::2] |= kind == "rows"
    missing[20:180, 20:150] |= kind == "hole"
    if kind == "border":
        image[:, :90] = 0.5
    if kind == "clipped":
        image[:, :90] = noisy(np.full((200, 90), 1.0), 0.02).clip(max=1)
    batch, flags = (
        torch.tensor(x)[None, None] for x in (np.where(missing, np.nan, image), missing)
    )
    assert float(estimate_noise(batch, flags)) == pytest.approx(0.02, rel=0.05)


def test_the_same_bits_at_any_thread_count():
    given, before = bytes_of(noisy(picture(150, 150, 3), 0.03).clip(0, 1)), torch.get_num_threads()
    results = []
    try:
        for count in (1, 3):
            torch.set_num_threads(count)
            results.append(inpaint(given.astype(np.float32), noise="auto", quality="fast"))
    finally:
        torch.set_num_threads(before)
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": -1}, "zero or positive"),
        ({"noise": np.nan}, "finite"),
        ({"noise": "high"}, "deviation or 'auto'"),
        ({"noise": True}, "deviation or 'auto'"),
        ({"noise": [1, 2]}, r"\(1, 3\); got the shape \(2,\)"),
        ({"noise": 1, "categorical": True}, "classes"),
    ],
)
def test_bad_noise_names_its_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        inpaint(COLOUR, **options)


def test_the_denoiser_is_the_prior_of_a_deepinv_loop():
    truth = torch.tensor(GREY).float()[None, None]
    kernel = torch.ones(1, 1, 5, 5) / 25
    physics = deepinv.physics.BlurFFT(truth.shape[1:], kernel)
    measured = torch.tensor(noisy(physics.A(truth).numpy(), 0.01)).float()
    sigmas = np.geomspace(0.1, 0.02, 6)
    loop = deepinv.optim.optim_builder(
        "HQS",
        prior=deepinv.optim.PnP(nn.Denoiser("fast")),
        data_fidelity=deepinv.optim.L2(),
        params_algo={"g_param": sigmas.tolist(), "stepsize": (4 * (sigmas / 0.01) ** 2).tolist()},
        max_iter=6,
    )
    assert rms(loop(measured, physics) - truth) < 0.5 * rms(measured - truth)


@pytest.mark.parametrize("width", [10, 60])
@pytest.mark.parametrize("rounded", [False, True])
def test_a_clean_strip_does_not_lower_the_estimate(width, rounded):
    noisy = 255 * picture(96, 96) + np.random.default_rng(0).normal(0, 12, (96, 96))
    scan = np.hstack([noisy, np.tile(np.linspace(0, 255, 96)[:, None], width)])
    batch = torch.tensor(scan.round() if rounded else scan)[None, None]
    assert estimate_noise(batch, batch.isnan()).item() == pytest.approx(12, rel=0.1)
