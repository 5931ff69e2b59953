"""`noise="auto"` finds and removes the coarse noise of a camera, and leaves texture alone."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from cameras import scene, shoot
from PIL import Image
from samples import bytes_of
from scipy.ndimage import gaussian_filter

from cure_torch import inpaint
from cure_torch.metrics import psnr

NOISY, CLEAN = shoot(scene())
AUTO = {"noise": "auto", "quality": "fast"}


def gain(result, noisy=NOISY, clean=CLEAN):
    """The decibels by which a result is nearer to the clean photograph."""
    return psnr(result, clean) - psnr(noisy, clean)


def with_white_noise(image, sigma):
    noisy = image + sigma * np.random.default_rng(0).standard_normal(image.shape)
    return noisy.round().clip(0, 255).astype(np.uint8)


def test_most_of_the_noise_goes(device):
    assert gain(inpaint(NOISY, device=device, **AUTO)) > 7


def test_a_grey_photograph_of_odd_size():
    noisy, clean = (image[:157, :189].mean(2).round().astype("u1") for image in (NOISY, CLEAN))
    assert gain(inpaint(noisy, **AUTO), noisy, clean) > 5


def test_the_scale_and_the_offset_of_the_values_do_not_matter():
    result = inpaint(NOISY / 255, **AUTO)
    assert psnr((inpaint(4.0 * NOISY + 1000, **AUTO) - 1000) / 1020, result, data_range=1) > 55


def test_a_frame_a_burnt_out_sky_and_gaps_do_not_hide_the_noise():
    noisy, clean = NOISY.copy(), CLEAN.copy()
    for image in (noisy, clean):
        image[:40], image[:, :24] = 255, 30
    missing = np.random.default_rng(0).random(noisy.shape[:2]) < 0.01
    missing[80:84] = True
    assert gain(inpaint(noisy * ~missing[..., None], missing, **AUTO), noisy, clean) > 4


@pytest.mark.parametrize("coarseness", [1, 2, 4])
def test_texture_that_covers_a_clean_picture_stays(coarseness):
    rng = np.random.default_rng(0)
    layers = [gaussian_filter(rng.standard_normal((160, 192)), coarseness * s) for s in (1, 3)]
    relief = sum(layer / layer.std() for layer in layers)
    gravel = bytes_of((0.5 + 0.08 * relief[..., None]).clip(0, 1) * scene().clip(0.4) / 0.75)
    assert psnr(inpaint(gravel, **AUTO), gravel) > 42


@pytest.mark.slow
def test_each_image_of_a_batch_gets_its_own_kind_of_noise_removed():
    images = np.stack([NOISY, with_white_noise(CLEAN, 10), CLEAN])
    for image, result in zip(images, inpaint(images, **AUTO), strict=True):
        np.testing.assert_array_equal(result, inpaint(image, **AUTO))


@pytest.mark.slow
def test_tiles_and_the_frames_of_a_video():
    assert gain(inpaint(NOISY, max_memory=4 << 20, **AUTO)) > 7
    frames = np.stack([shoot(scene(), seed=seed)[0] for seed in range(3)])
    assert gain(inpaint(frames, stack=True, **AUTO)[0]) > gain(inpaint(NOISY, **AUTO))


@pytest.mark.slow
def test_the_gradient_is_the_true_one():
    generator = torch.Generator().manual_seed(0)
    image = torch.tensor(NOISY[:96, :96]).permute(2, 0, 1).double()
    jitter, step, weights = torch.randn(3, *image.shape, generator=generator, dtype=image.dtype)

    def loss(values):
        return (inpaint(values, precision=torch.float64, clip=False, **AUTO) * weights).sum()

    image += 0.1 * jitter  # Ties between whole numbers have no derivative.
    (gradient,) = torch.autograd.grad(loss(leaf := image.clone().requires_grad_()), leaf)
    difference = (loss(image + 1e-6 * step) - loss(image - 1e-6 * step)) / 2e-6
    assert float((gradient * step).sum()) == pytest.approx(float(difference), rel=0.02)


@pytest.mark.slow
def test_the_command_says_and_reports_what_it_found(cure):
    Path("in").mkdir()
    images = {"camera": NOISY, "white": with_white_noise(CLEAN, 10), "flat": 0 * CLEAN}
    for name, image in images.items():
        Image.fromarray(image).save(f"in/{name}.png")
    flags = "--noise", "auto", "--quality", "fast"
    said = {name: cure("inpaint", f"in/{name}.png", "-o", f"{name}.png", *flags) for name in images}
    assert said["camera"].out.startswith("Removed a camera's noise with a standard deviation of")
    assert said["white"].out.startswith("Removed white noise with a standard deviation of about")
    assert said["flat"].out.startswith("Found no noise to remove.")

    cure("inpaint", "in", "-o", "out", "--workers", "1", *flags)
    rows = map(json.loads, Path("out/cure-report.jsonl").read_text().splitlines())
    found = {row["source"]: row["noise"] for row in rows}
    true_level = (NOISY - CLEAN.astype(float)).std()
    assert found["camera.png"] == {"kind": "camera", "level": pytest.approx(true_level, rel=0.3)}
    assert found["white.png"] == {"kind": "white", "level": pytest.approx(10, rel=0.05)}


@pytest.mark.slow
def test_real_photographs(data):
    for name in ("5dmark3_iso3200_2", "d600_iso3200_3", "d800_iso6400_1"):
        noisy, clean = (
            np.array(Image.open(data / f"camera_noise/{name}_{kind}.png"))[:256, :256]
            for kind in ("real", "mean")
        )
        assert gain(inpaint(noisy, **AUTO), noisy, clean) > 2.5
    wall = np.array(Image.open(data / "colour/kodim01.png"))[:256, :384]
    assert psnr(inpaint(wall, **AUTO), wall) > 40
