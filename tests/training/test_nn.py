import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from samples import blobs, paper_weights

from cure_torch import Weights, interpolate, nn
from cure_torch._energies.curvature import QUADRATIC


def batch(device, dtype=torch.float32, count=14):
    generator = torch.Generator().manual_seed(0)
    features, targets = (
        torch.randn(count, c, generator=generator).to(device, dtype) for c in (3, 2)
    )
    return (
        features.requires_grad_(),
        targets.requires_grad_(),
        torch.arange(count, device=device) % 4 == 1,
    )


def gradcheck(function, *inputs):
    return torch.autograd.gradcheck(function, inputs, nondet_tol=1e-8)


@pytest.mark.parametrize(
    ("method", "options"),
    [(method, {}) for method in QUADRATIC]
    + [
        (
            "wecure",
            {
                "metric": "cosine",
                "weights": Weights(bandwidth_neighbor=3, symmetric=False, normalise=True),
            },
        )
    ],
)
def test_layer_gradients(method, options, device):
    features, targets, known = batch(device, torch.float64)
    layer = nn.LabelPropagation(method, n_neighbors=5, **options)
    assert gradcheck(lambda f, t: layer(f, t, known), features, targets)


def test_loss_and_interpolate_gradients(device):
    features, targets, known = batch(device, torch.float64)
    assert gradcheck(nn.CurvatureLoss(n_neighbors=5), features, targets)
    assert gradcheck(lambda f, t: interpolate(f, t, known, n_neighbors=5), features, targets)
    assert gradcheck(lambda t: interpolate(features.detach(), t, known), targets)
    with pytest.raises(ValueError, match="not differentiable"):
        interpolate(features, targets, known, method="wntv")


def test_rows_out_of_reach_get_the_mean_and_its_gradient(device):
    features, targets, known = batch(device, torch.float64)
    features = (
        features.detach() + 100 * (torch.arange(14, device=device) > 7)[:, None]
    ).requires_grad_()
    layer, known = (
        nn.LabelPropagation(n_neighbors=4),
        known & (torch.arange(14, device=device) <= 7),
    )
    torch.testing.assert_close(layer(features, targets, known)[-1], targets[known].mean(0))
    assert gradcheck(lambda f, t: layer(f, t, known), features, targets)


def test_the_loss_is_the_energy():
    x, u = blobs()[0], blobs(seed=1)[0]
    w = paper_weights(x, 8, 5)
    laplacian = np.diag((w + w.T).sum(1)) / 2 - (w + w.T) / 2
    weights = Weights(bandwidth_neighbor=5, sharpness=1, shared_bandwidth=False)
    loss = nn.CurvatureLoss(n_neighbors=8, weights=weights, curvature=0.3)(
        torch.tensor(x), torch.tensor(u)
    )
    assert loss.item() == pytest.approx(
        np.trace(u.T @ (laplacian + 0.3 * laplacian @ laplacian) @ u) / u.size
    )


@pytest.mark.parametrize("spread", [0, 1e-30, 1e-7])
@pytest.mark.parametrize("collapsed", [30, 40])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_collapsed_features_give_finite_gradients(spread, collapsed, metric, device):
    features, targets, known = batch(device, count=40)
    squeezed = torch.cat([features[:collapsed] * spread, features[collapsed:]])
    scores = nn.LabelPropagation(metric=metric)(squeezed, targets, known)
    (scores.square().sum() + nn.CurvatureLoss(metric=metric)(squeezed, targets)).backward()
    assert features.grad.isfinite().all()
    assert targets.grad.isfinite().all()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_autocast_and_half_precision_change_nothing(dtype, device):
    features, targets, known = batch(device, dtype, 60)
    layer = nn.LabelPropagation()
    with torch.autocast(device.type, dtype):
        scores = layer(features, targets, known)
        (scores.square().sum() + nn.CurvatureLoss()(features, scores)).backward()
    torch.testing.assert_close(scores, layer(features.float(), targets.float(), known))
    assert features.grad.dtype == dtype
    assert features.grad.isfinite().all()


def test_inside_a_compiled_model(device):
    features, targets, known = batch(device, count=60)
    layer, loss = nn.LabelPropagation(), nn.CurvatureLoss()

    def model(x):
        scores = layer(x.tanh(), targets, known) + interpolate(x, targets, known)
        return scores.square().sum() + loss(x * 2, targets)

    compiled = torch.compile(model, backend="aot_eager")
    torch.testing.assert_close(
        *(torch.autograd.grad(f(features), features)[0] for f in (compiled, model))
    )


def test_copies_pickles_and_threads(device):
    inputs, layer = batch(device, count=60), nn.LabelPropagation("cure", n_neighbors=7)
    expected, saved = layer(*inputs), pickle.dumps(layer)
    assert b"cure_torch._" not in saved
    with ThreadPoolExecutor(4) as pool:
        for scores in pool.map(
            lambda module: module(*inputs), [layer, copy.deepcopy(layer), pickle.loads(saved)] * 3
        ):
            torch.testing.assert_close(scores, expected)
