"""A wide hole gets nothing that its rim does not call for, and horizons run through it."""

import numpy as np
import pytest
import torch
from PIL import Image

from cure_torch import inpaint
from cure_torch._core.box import Box
from cure_torch._images.methods.exemplar.features import describe
from cure_torch._images.methods.exemplar.forecast import forecast

Y, X = np.mgrid[:64, :64]
IN_HOLE = np.hypot(Y - 32, X - 32) < 12


def forecast_of(plane):
    layer = describe(torch.tensor(plane)[None, None], torch.tensor(IN_HOLE)[None])
    found = forecast(layer, Box.of(20, 20, 24, 24))
    centre = (0, *(32 - side.start for side in found.box))
    return found, centre


@pytest.mark.parametrize("slope", [0, 0.5, -1])
def test_steps_along_a_horizon_are_short_and_the_forecast_continues_it(slope):
    is_land = slope * (X - 32) < Y - 32
    found, centre = forecast_of(is_land * 1.0)
    a, b, c = found.metric[centre].tolist()
    along, across = (a * y * y + b * y * x + c * x * x for y, x in ((slope, 1), (1, -slope)))
    assert across > 25 * along

    brightness = found.mean[0, ..., 0].numpy() / 3**0.5
    is_clear = (IN_HOLE & (abs(Y - 32 - slope * (X - 32)) > 3))[found.box]
    assert abs(brightness - is_land[found.box])[is_clear].max() < 0.15


def test_a_hole_that_ignored_pixels_enclose_is_filled_from_beyond_them():
    image = np.random.default_rng(0).uniform(0.6, 0.8, (220, 220, 3))
    missing, ignored = np.zeros((2, 220, 220), bool)
    missing[98:122, 98:122], ignored[55:165, 55:165] = True, True
    image[ignored] = 0
    result = inpaint(image, missing, ignore=ignored & ~missing, quality="fast")
    assert result[missing].mean() == pytest.approx(0.7, abs=0.03)


def is_dark(pixels):
    return pixels.mean(2) < 55


def is_green(pixels):
    return pixels[..., 1] > pixels[..., 0]


def is_shingle(pixels):
    return pixels.mean(2) < 130


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "place", "is_foreign"),
    [
        ("05", np.s_[150:190, :100], is_shingle),  # The sea, where a pier stood.
        ("09", np.s_[400:500, :150], is_green),  # The sand, where a player crouched.
        ("13", np.s_[265:305, 315:385], is_dark),  # The grass above a sheep's shadow.
    ],
)
def test_real_objects_leave_nothing_foreign(data, name, place, is_foreign):
    image = np.array(Image.open(data / f"objects/{name}.png").convert("RGB"))
    missing = np.array(Image.open(data / f"objects/{name}_mask.png").convert("L")) > 127
    shares = [is_foreign(inpaint(image, missing, seed=seed)[place]).mean() for seed in range(5)]
    assert sorted(shares)[3] < 0.01
