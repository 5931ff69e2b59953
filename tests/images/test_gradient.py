"""Gradients through `inpaint` and `nn.Denoiser`."""

import numpy as np
import pytest
import torch
from samples import picture, scatter
from torch.nn.functional import cosine_similarity

from cure_torch import inpaint, nn
from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._masks.mask import Mask
from cure_torch._methods.noise_level import estimate_noise
from cure_torch._methods.stack import TangentStack
from cure_torch._methods.tangent import Tangent
from cure_torch._pipeline.gradient import Linearised
from cure_torch._planner.blocks import Batch
from cure_torch._planner.budget import Budget
from cure_torch._reproduce.datasets import set12_image

pytestmark = pytest.mark.filterwarnings("error::cure_torch.ConvergenceWarning")


def sample(frames=1, channels=1, side=14):
    scene = torch.tensor(picture(side, side + frames, channels)).permute(2, 0, 1)
    batch = torch.stack([scene[..., t : t + side] for t in range(frames)])
    generator = torch.Generator().manual_seed(0)
    batch = batch + 0.03 * torch.randn(batch.shape, generator=generator)
    return batch, torch.tensor(scatter((side, side), 0.4)).expand(frames, 1, -1, -1)


def linearised(batch, result, missing, noise, **options):
    options = Options(**options)
    method = (TangentStack if options.stack else Tangent)("tangent", options, Budget())
    mask = Mask(missing, missing | (noise is not None))
    if noise is not None:
        noise = (
            estimate_noise(batch, missing, False)
            if noise == "auto"
            else torch.tensor([[noise]], dtype=torch.float64)
        )
    return Linearised(method, Batch(batch, mask, Box.whole(batch.shape), noise, None), result)


@pytest.mark.parametrize(
    ("frames", "channels", "has_gaps", "noise"),
    [(1, 1, True, None), (1, 2, False, 0.03), (1, 2, True, "auto"), (3, 1, True, 0.03)],
)
def test_gradcheck_with_the_groups_held_fixed(frames, channels, has_gaps, noise):
    """The backward pass of `inpaint` itself, against differences of the map that the docs name."""
    batch, missing = sample(frames, channels)
    batch[:, -1] *= 3
    missing = missing & has_gaps
    options = {"method": "tangent", "quality": "fast", "stack": frames > 1, "noise": noise}
    leaf = batch.clone().requires_grad_()
    result = inpaint(leaf, missing, precision=torch.float64, **options)

    linear = linearised(batch, result.detach(), missing, precision=torch.float64, **options)

    class HeldFixed(torch.autograd.Function):
        @staticmethod
        def forward(ctx, image):
            return linear(image)

        @staticmethod
        def backward(ctx, gradient):
            return torch.autograd.grad(result, leaf, gradient, retain_graph=True)[0]

    inputs = batch.clone().requires_grad_()
    assert torch.autograd.gradcheck(HeldFixed.apply, inputs, eps=1e-3, fast_mode=True)


@pytest.mark.parametrize("noise", [None, 20])
def test_holding_the_groups_fixed_keeps_the_direction_in_which_the_result_moves(data, noise):
    batch = torch.tensor(set12_image(data, "peppers")[None, None, 60:160, 60:160]).float()
    generator = torch.Generator().manual_seed(1)
    batch += (noise or 0) * torch.randn(batch.shape, generator=generator)
    missing = torch.tensor(scatter((100, 100), 0 if noise else 0.7))[None, None]
    wanted = missing | (noise is not None)
    change = torch.randn(batch.shape, generator=generator) * ~missing
    options = {"method": "tangent", "quality": "balanced", "clip": False, "noise": noise}
    low, result, high = (inpaint(batch + step * change, missing, **options) for step in (-2, 0, 2))

    expected = linearised(batch, result, missing, **options)(change)
    assert cosine_similarity((high - low)[wanted], expected[wanted], dim=0) > 0.6


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_values_are_the_same_and_only_known_pixels_get_a_gradient(dtype):
    image = torch.tensor(picture(60, 60, 3)).to(dtype)
    missing, sea = torch.zeros(2, 60, 60, dtype=torch.bool)
    missing[20:40, 20:40] = missing[50, 7] = sea[:5] = True
    image[missing] = torch.nan
    leaf = image.clone().requires_grad_()
    options = {"channel_axis": -1, "ignore": sea, "quality": "fast"}
    result = inpaint(leaf, **options)
    assert torch.equal(result, inpaint(image, **options))
    result.mul_(2)[missing].sum().backward()
    assert not leaf.grad[missing | sea].any()
    # Raising all known pixels by 1 raises the fill by 1.
    assert float(leaf.grad.float().sum()) == pytest.approx(2 * 3 * 401, rel=0.02)


def test_a_blank_frame_of_a_still_scene_passes_its_gradient_to_the_others():
    frames = sample(side=48)[0].float().repeat(4, 1, 1, 1).requires_grad_()
    missing = torch.zeros(frames.shape, dtype=torch.bool)
    missing[2] = True
    inpaint(frames, missing, stack=True, quality="fast")[2].mean().backward()
    assert float(frames.grad.sum()) == pytest.approx(1, abs=0.01)


def test_what_is_kept_for_backward_does_not_grow_with_the_rounds():
    batch, missing = sample(side=32)
    sizes = []
    for quality in ("fast", "best"):
        kept = []
        with torch.autograd.graph.saved_tensors_hooks(lambda x: kept.append(x) or x, lambda x: x):  # noqa: B023
            inpaint(batch.float().requires_grad_(), missing, noise=0.03, quality=quality)
        sizes.append(sum(x.numel() for x in kept))
    assert sizes == [4 * batch.numel()] * 2


def test_a_gain_before_the_denoiser_is_learnt():
    batch = sample(frames=2, side=32)[0].float()
    gain = torch.tensor(0.5, requires_grad=True)
    optimiser = torch.optim.SGD([gain], lr=1)
    for _ in range(8):
        optimiser.zero_grad()
        (nn.Denoiser("fast")(gain * batch, 0.03) - batch).square().mean().backward()
        optimiser.step()
    assert gain.item() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("options", [{"method": "wnll"}, {"categorical": True}])
def test_gradients_are_not_dropped_silently(options):
    image = torch.tensor(np.round(4 * picture()), requires_grad=True)
    with pytest.warns(UserWarning, match="No gradient"):
        assert not inpaint(image, scatter((40, 48)), **options).requires_grad
