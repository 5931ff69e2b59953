"""Wires and scratches in pictures get the texture of their surroundings, and nothing else."""

import numpy as np
import pytest
import torch
from samples import bytes_of, picture, scatter
from scipy.ndimage import gaussian_filter

from cure_torch import inpaint


def grass(height=96, width=112, seed=0):
    blades = gaussian_filter(np.random.default_rng(seed).standard_normal((height, width)), 0.8)
    return (0.5 + 0.1 * blades / blades.std())[..., None] * (0.6, 0.9, 0.4)


def wire(width, shape=(96, 112)):
    missing = np.zeros(shape[:2], bool)
    missing[12:-12, 48 : 48 + width] = True
    return missing


def fill(image, missing, **options):
    result = inpaint(image * ~missing[..., None], missing, quality="fast", **options)
    np.testing.assert_array_equal(result[~missing], image[~missing])
    return result


def roughness(image, where):
    """The mean size of the steps along the wire."""
    return abs(np.diff(image * 1.0, axis=0))[where[1:] & where[:-1]].mean()


@pytest.mark.parametrize("width", [2, 5, 10, 16, 19, 20, 28])
def test_a_wire_of_any_width_is_as_rough_as_the_grass(width, device):
    image, missing = grass(), wire(width)
    result = fill(image, missing, device=device)
    assert 0.75 < roughness(result, missing) / roughness(image, missing) < 1.2


def test_tangent_and_measurements_stay_smooth():
    image, missing = grass(), wire(10)
    assert roughness(fill(image, missing, method="tangent"), missing) < 0.5 * roughness(
        image, missing
    )
    heights = image[..., :1].astype("f4")
    np.testing.assert_array_equal(fill(heights, missing), fill(heights, missing, method="tangent"))


@pytest.mark.parametrize("share", [0.005, 0.1, 0.8])
def test_scattered_pixels_keep_the_least_expected_error(share):
    image = bytes_of(grass(64, 64))
    missing = scatter(image.shape, share)
    np.testing.assert_array_equal(fill(image, missing), fill(image, missing, method="tangent"))


def test_the_sky_above_the_grass_gains_no_grain():
    image, missing = grass(), wire(12)
    image[:48] = np.linspace(0.7, 0.8, 48)[:, None, None]
    result = fill(image, missing)
    assert abs(result - image)[:40].max() < 0.01
    assert roughness(result[56:], missing[56:]) > 0.7 * roughness(image[56:], missing[56:])


@pytest.mark.parametrize("width", [5, 14])
def test_an_edge_stays_as_straight_as_tangent_makes_it(width):
    y, x = np.mgrid[:96, :112]
    image = np.dstack([0.2 + 0.6 * (y - 0.3 * x - 32).clip(0, 1)] * 3)
    missing = wire(width)
    textured, plain = (fill(image, missing, method=name) - image for name in ("auto", "tangent"))
    assert textured[missing].std() < plain[missing].std() + 0.005


def test_ignored_pixels_are_no_source_of_texture():
    image, missing, ignored = np.full((96, 112, 3), 0.5), wire(8), np.zeros((96, 112), bool)
    ignored[:, 60:90] = True
    image[ignored], image[0, 0], image[1, 0] = grass()[ignored], 0, 1
    assert roughness(fill(image, missing, ignore=ignored), missing) < 1e-3


def test_tiles_and_batches_keep_the_texture():
    image = grass(64, 700)
    missing = np.zeros((64, 700), bool)
    missing[28:36] = True
    result = fill(image, missing, max_memory=4 << 20)
    steps = abs(np.diff(result[28:36], axis=1)).mean((0, 2))[:680].reshape(-1, 20).mean(1)
    assert steps.min() > 0.55 * abs(np.diff(image, axis=1)).mean()

    images, masks = np.stack([grass(), grass(seed=1)]), np.stack([wire(4), wire(14)])
    together = inpaint(images, masks, quality="fast")
    for image, missing, result in zip(images, masks, together, strict=True):
        np.testing.assert_array_equal(result, inpaint(image, missing, quality="fast"))


@pytest.mark.slow
@pytest.mark.parametrize("width", [3, 8])
def test_a_scratch_that_no_frame_of_a_video_shows(width):
    image, missing = grass(), wire(width)
    frames = inpaint(np.stack([image] * 3), missing, stack=True, quality="fast")
    assert roughness(frames[1], missing) > 0.7 * roughness(image, missing)
    assert abs(frames[2] - frames[0]).max() < 0.02


@pytest.mark.slow
def test_the_texture_passes_its_true_gradient():
    generator = torch.Generator().manual_seed(0)
    image = torch.tensor(grass(48, 80) + 0.2 * picture(48, 80, 3)).permute(2, 0, 1)
    missing = torch.tensor(wire(6, (48, 80)))
    step, weights = torch.randn(2, *image.shape, generator=generator, dtype=image.dtype)

    def loss(values):
        filled = inpaint(values, missing, quality="fast", precision=torch.float64)
        return (filled * weights * missing).sum()

    (gradient,) = torch.autograd.grad(loss(leaf := image.clone().requires_grad_()), leaf)
    difference = (loss(image + 1e-8 * step) - loss(image - 1e-8 * step)) / 2e-8
    assert float((gradient * step).sum()) == pytest.approx(float(difference), rel=0.02)


def test_a_flat_picture_has_a_finite_gradient():
    leaf = torch.zeros(3, 48, 80, requires_grad=True)
    inpaint(leaf, wire(6, (48, 80)), quality="fast").sum().backward()
    assert leaf.grad.isfinite().all()
