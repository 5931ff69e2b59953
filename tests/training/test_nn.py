import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from samples import blobs, paper_weights

from cure_torch import Weights, interpolate, nn, propagate_labels
from cure_torch._graph.energies.curvature import QUADRATIC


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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


def episodes(count=3):
    generator = torch.Generator().manual_seed(0)
    features, targets = (torch.randn(count, 30, c, generator=generator).double() for c in (3, 2))
    features *= torch.logspace(-3, 3, count)[:, None, None]
    return features, targets, torch.rand(count, 30, generator=generator) < 0.3


LAYER, LOSS = nn.LabelPropagation(n_neighbors=6), nn.CurvatureLoss(n_neighbors=6)
LOSSES = {
    "layer": lambda *inputs: LAYER(*inputs).square().mean(),
    "loss": lambda features, values, _: LOSS(features, values),
    "interpolate": lambda *inputs: interpolate(*inputs, n_neighbors=6).square().mean(),
}


def gradients(loss, features, targets, known):
    leaves = features.clone().requires_grad_(), targets.clone().requires_grad_()
    return torch.autograd.grad(loss(*leaves, known), leaves)


def one_by_one(loss, inputs):
    each = [gradients(loss, *episode) for episode in zip(*inputs, strict=True)]
    return tuple(map(torch.stack, zip(*each, strict=True)))


@pytest.mark.parametrize("name", ["layer", "loss"])
def test_episodes_are_solved_apart(name):
    inputs = episodes()
    together = tuple(3 * gradient for gradient in gradients(LOSSES[name], *inputs))
    torch.testing.assert_close(together, one_by_one(LOSSES[name], inputs))


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_torch_func_and_the_compiler_agree_with_autograd(loss):
    inputs = episodes()
    expected, first = one_by_one(loss, inputs), [tensor[0] for tensor in inputs]
    torch.testing.assert_close(torch.vmap(torch.func.grad(loss, (0, 1)))(*inputs), expected)
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(gradients(compiled, *first), tuple(tensor[0] for tensor in expected))


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_second_derivatives_and_forward_mode_raise(loss):
    features, targets, known = (tensor[0] for tensor in episodes())
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.functional.hessian(lambda x: loss(x, targets, known), features)
    with pytest.raises(NotImplementedError):
        torch.func.jvp(lambda x: loss(x, targets, known), (features,), (features,))


def test_the_operations_pass_opcheck():
    features, targets, known = episodes()
    rows, columns, weights, _ = LAYER._edges(features, targets)
    operations = torch.ops.cure_torch
    torch.library.opcheck(operations.neighbors, (features.requires_grad_(), 6, "auto", 0))
    tensors = weights.requires_grad_(), targets.requires_grad_(), rows, columns, known
    torch.library.opcheck(operations.spread, (*tensors, True, True, 1.0, 1e-10, 2000, False))


@pytest.mark.parametrize("name", ["layer", "loss"])
@pytest.mark.parametrize("rows", [0, 1, 30])
def test_a_batch_without_labels_or_rows_has_finite_gradients(name, rows):
    features, targets, known = (tensor[:, :rows] for tensor in episodes())
    for found in gradients(LOSSES[name], features, targets, known & False):
        assert found.isfinite().all()


@pytest.mark.parametrize("where", ["features", "targets", "gradient"])
def test_an_overflow_reaches_the_gradients_of_its_own_episode(where):
    features, targets, known = episodes()
    known[1, 0], gradient = True, torch.ones_like(targets)
    {"features": features, "targets": targets, "gradient": gradient}[where][1, 0, 0] = torch.inf
    LAYER(features.requires_grad_(), targets, known).backward(gradient)
    assert features.grad.isfinite().flatten(1).all(1).tolist() == [True, False, True]


def test_only_a_cast_module_returns_half_precision():
    features, targets, known = (tensor.bfloat16() for tensor in episodes())
    layer, loss = copy.deepcopy(LAYER).bfloat16(), copy.deepcopy(LOSS).half()
    found = [module(features, targets, known.bool()).dtype for module in (LAYER, layer)]
    assert [*found, loss(features, targets).dtype] == [torch.float32, torch.bfloat16, torch.half]
    assert not layer.state_dict()


def test_class_numbers_and_a_sparse_graph_are_named():
    features, targets, known = (tensor[0] for tensor in episodes())
    with pytest.raises(TypeError, match="one_hot"):
        LAYER(features, targets.argmax(1), known)
    with pytest.raises(ValueError, match="sparse graph"):
        LOSS(torch.eye(30).to_sparse(), targets)


def test_the_ignore_index_of_torch_is_no_class_among_class_numbers():
    points = [[0.0], [0.1], [5.0], [5.1], [9.0], [9.1]]
    assert propagate_labels(points, [0, -100, 1, -100, 2, 2]).labels.tolist() == [0, 0, 1, 1, 2, 2]
    assert propagate_labels(points, [0, -1, -100, -1, 100, 100]).labels[3] == -100
