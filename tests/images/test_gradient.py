"""Gradients through `inpaint` and `nn.Denoiser`."""

import numpy as np
import pytest
import torch
from samples import picture, scatter
from torch.autograd import forward_ad

from cure_torch import inpaint, nn
from cure_torch._core.options import Options
from cure_torch._images.pipeline.gradient import _KEYWORDS

pytestmark = pytest.mark.filterwarnings("error::cure_torch.ConvergenceWarning")


def sample(frames=1, channels=1, side=14):
    scene = torch.tensor(picture(side, side + frames, channels)).permute(2, 0, 1)
    batch = torch.stack([scene[..., t : t + side] for t in range(frames)])
    generator = torch.Generator().manual_seed(0)
    batch = batch + 0.03 * torch.randn(batch.shape, generator=generator)
    return batch, torch.tensor(scatter((side, side), 0.4)).expand(frames, 1, -1, -1)


def assert_true_derivative(function, *inputs):
    """Hold a derivative along a random direction to a finite difference of the public call."""
    generator = torch.Generator().manual_seed(1)
    leaves = [tensor.clone().requires_grad_() for tensor in inputs]
    result = function(*leaves)
    assert torch.equal(result, function(*inputs))
    weights = torch.randn(result.shape, generator=generator, dtype=result.dtype)
    # What merely passes through would hide an error in the rest.
    weights *= result != inputs[0]
    gradients = torch.autograd.grad(result, leaves, weights)
    for number, gradient in enumerate(gradients):
        step = 1e-7 * torch.randn(gradient.shape, generator=generator, dtype=gradient.dtype)
        high, low = (
            function(
                *(
                    tensor + sign * step if n == number else tensor
                    for n, tensor in enumerate(inputs)
                )
            )
            for sign in (1, -1)
        )
        difference = float(((high - low) * weights).sum() / 2)
        assert float((gradient * step).sum()) == pytest.approx(difference, rel=0.02, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("quality", ["fast", "balanced"])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_gradients_are_the_true_ones(quality, channels):
    batch, missing = sample(channels=channels, side=28)
    options = {"quality": quality, "precision": torch.float64}
    assert_true_derivative(lambda x: inpaint(x, missing, **options), batch)
    assert_true_derivative(nn.Denoiser(quality), batch, torch.tensor(0.03).double())


def _hole(side, width):
    return torch.tensor(np.pad(np.ones((width, width), bool), ((3, side - width - 3),) * 2))


def _each_its_own(*shape):
    return np.random.default_rng(0).random(shape) < 0.4


def _photons():
    return torch.tensor(np.random.default_rng(0).poisson(60 * picture(64, 64) ** 3)).double()


def _with_a_sun():
    image = sample(side=40)[0]
    image[..., 2, 2] = 1e3
    return image


KINDS = {
    "a wide hole": (sample(side=40)[0], _hole(40, 25), {}),
    "a smooth field": (sample(side=24)[0].cumsum(2).cumsum(3), scatter((24, 24)), {"clip": False}),
    "masks that differ": (sample(channels=3, side=20)[0], _each_its_own(1, 3, 20, 20), {}),
    "NaN, and what is ignored": (
        sample(side=24)[0].masked_fill(_hole(24, 6), torch.nan),
        scatter((24, 24), 0.1),
        {"ignore": _hole(24, 4).flip(0)},
    ),
    "a sun": (_with_a_sun(), scatter((40, 40), 0.3) & (np.arange(40) > 2), {}),
    "a blank frame": (sample(4, side=16)[0], np.indices((4, 16, 16))[0] == 1, {"stack": True}),
    "a noisy stack": (sample(3)[0], _each_its_own(3, 14, 14), {"stack": True, "noise": 0.03}),
    "estimated noise": (sample(channels=2, side=24)[0], scatter((24, 24), 0.3), {"noise": "auto"}),
    "faint noise": (sample(side=24)[0], None, {"noise": 0.002}),
    "photon counts": (_photons() + 0.1 * sample(side=64)[0][0, 0], None, {"noise": "auto"}),
    "too small for patches": (sample(side=4)[0], np.eye(4), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("image", "missing", "options"), KINDS.values(), ids=KINDS)
def test_every_kind_of_input_has_its_true_gradient(image, missing, options):
    def fill(x):
        more = {"method": "tangent", "quality": "fast", "precision": torch.float64}
        return inpaint(x, missing, **more, **options).nan_to_num(0)

    assert_true_derivative(fill, image)


def test_the_fast_kernels_give_the_gradient_that_float64_does():
    batch, missing = sample(frames=2, channels=3, side=24)
    found = []
    for dtype in (torch.float32, torch.float64):
        leaf = batch.to(dtype, copy=True).requires_grad_()
        inpaint(
            leaf, missing, noise=0.03, quality="fast", precision=dtype
        ).square().sum().backward()
        found.append(leaf.grad.double())
    assert (found[0] - found[1]).norm() < 0.02 * found[1].norm()


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [0, 1e-6, 1])
def test_flat_and_grey_pictures_have_finite_gradients(contrast):
    batch, missing = sample(side=24)
    leaf = (contrast * batch.round()).float().repeat(1, 3, 1, 1).requires_grad_()
    for mask in (missing, _each_its_own(*leaf.shape)):
        inpaint(leaf, mask, noise=0.03, quality="fast").sum().backward()
    assert leaf.grad.isfinite().all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_values_are_the_same_and_only_known_pixels_get_a_gradient(dtype):
    image = torch.tensor(picture(60, 60, 3)).to(dtype)
    missing, sea = torch.zeros(2, 60, 60, dtype=torch.bool)
    missing[20:40, 20:40] = missing[50, 7] = sea[:5] = True
    image[missing] = torch.nan
    leaf = image.clone().requires_grad_()
    options = {"channel_axis": -1, "ignore": sea, "quality": "fast", "method": "tangent"}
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


def test_a_round_keeps_its_image_for_backward_and_no_matrices():
    (batch, missing), sizes = sample(side=32), []
    for quality in ("fast", "balanced"):
        kept = []
        with torch.autograd.graph.saved_tensors_hooks(lambda x: kept.append(x) or x, lambda x: x):  # noqa: B023
            inpaint(batch.float().requires_grad_(), missing, quality=quality)
        sizes.append(sum(x.numel() for x in kept))
    assert sizes[1] - sizes[0] == (14 - 7) * batch.numel()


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


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exemplar", "motion", "field"])
def test_wide_gaps_without_a_gradient_are_named_and_narrow_ones_keep_theirs(method):
    leaf, hole = sample(2, side=64)[0].float().requires_grad_(), _hole(64, 22)
    speck = torch.zeros(2, 64, 64, dtype=torch.bool)
    speck[0, 55, 55] = True
    options = {"method": method, "stack": method == "motion", "quality": "fast"}
    with pytest.warns(UserWarning, match=f"No gradient flows through the wide gaps that {method}"):
        result = inpaint(leaf, hole | speck, **options)[:, 0]
    assert torch.equal(result, inpaint(leaf.detach(), hole | speck, **options)[:, 0])
    through_hole, through_speck = (
        float(torch.autograd.grad(region.sum(), leaf, retain_graph=True)[0].sum())
        for region in (result[:, 8:20, 8:20], result[speck])
    )
    assert (through_hole, through_speck) == (0, pytest.approx(1, abs=0.01))


CALLS = {
    "inpaint": lambda x: inpaint(x, GAPS, quality="fast", noise=0.02),
    "Denoiser": lambda x, denoiser=nn.Denoiser("fast"): denoiser(x, 0.03),  # noqa: B008
}
GAPS = sample()[1][0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_torch_func_and_the_compiler_agree_with_autograd(call):
    def loss(x):
        return call(2 * x).square().sum()

    batch = sample(frames=2)[0].float()
    leaf = batch.clone().requires_grad_()
    (expected,) = torch.autograd.grad(loss(leaf), leaf)
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(torch.autograd.grad(compiled(leaf), leaf)[0], expected)
    torch.testing.assert_close(torch.func.grad(loss)(batch), expected)
    torch.testing.assert_close(torch.vmap(call)(batch), call(batch))
    torch.testing.assert_close(
        torch.vmap(torch.func.grad(loss))(batch), expected, atol=1e-3, rtol=0
    )


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_second_derivatives_and_forward_mode_raise(call):
    batch = sample()[0].float()
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.functional.jvp(call, batch, batch)
    with pytest.raises(NotImplementedError), forward_ad.dual_level():
        call(forward_ad.make_dual(batch, batch))


def test_the_operation_passes_opcheck():
    batch, missing = sample()
    tensors = batch.float().requires_grad_(), torch.tensor(0.03, requires_grad=True), missing, None
    chosen = Options(quality="fast", gradient=True)
    options = [getattr(chosen, name) for name in _KEYWORDS]
    torch.library.opcheck(torch.ops.cure_torch.inpaint, (*tensors, False, None, False, *options))


def test_an_overflow_reaches_the_gradients_and_spares_the_other_images():
    batch, sigma = sample(frames=3)[0].float(), torch.tensor(0.03, requires_grad=True)
    batch[1, 0, 2, 2], batch[2] = torch.inf, torch.nan
    clean = nn.Denoiser("fast")(batch.requires_grad_(), sigma)
    clean.sum().backward()
    for values in (clean, batch.grad):
        assert values.isfinite().flatten(1).any(1).tolist() == [True, False, False]
    assert sigma.grad.isnan()

    leaf = batch[0].detach().requires_grad_()
    inpaint(leaf, GAPS, quality="fast").backward(torch.where(GAPS, torch.inf, 0)[None])
    assert leaf.grad.isnan().all()


def test_an_empty_batch_and_a_cast_denoiser():
    empty = torch.zeros(0, 3, 8, 8, requires_grad=True)
    nn.Denoiser()(empty, 0.1).sum().backward()
    assert empty.grad.shape == empty.shape
    assert nn.Denoiser("fast").half()(sample()[0].float(), 0.03).dtype == torch.float16
