"""The public building blocks, against dense statements of the mathematics and on bad input."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from fake_cuda import fake_cuda
from samples import paper_weights, picture, scatter
from torch.nn.functional import pad, unfold

from cure_torch import ConvergenceWarning, PatchSettings, Weights, inpaint, metrics, ops
from cure_torch._app.reproduce.datasets import set12_image
from cure_torch._app.reproduce.protocol import scattered_mask

EXAMPLE = Path(__file__).parents[2] / "examples/wecure.py"
POINTS = torch.tensor(np.random.default_rng(0).normal(size=(60, 3)))
DISTANCES, INDICES = ops.knn(POINTS, 4)
IMAGE = torch.tensor(picture(9, 11, 2)).permute(2, 0, 1)
EYE, ONES = torch.eye(3), torch.ones(3)


@pytest.mark.parametrize("size", [1, 4, 5])
def test_patches_are_those_of_unfold(size):
    padded = pad(IMAGE, [(size - 1) // 2, size // 2] * 2, "reflect")
    assert torch.equal(ops.extract_patches(IMAGE, size), unfold(padded, size).T)


@pytest.mark.parametrize("size", [1, 2, 5, 25])
def test_folding_undoes_extraction_even_for_patches_larger_than_the_image(size):
    patches = ops.extract_patches(IMAGE, size)
    assert patches.data_ptr() != IMAGE.data_ptr()
    torch.testing.assert_close(ops.fold_patches(patches, IMAGE.shape), IMAGE)


def test_a_folded_pixel_is_the_mean_of_the_patches_that_hold_it():
    patches = torch.arange(81.0)[:, None].expand(-1, 9) ** 2
    assert (
        ops.fold_patches(patches, (1, 9, 9))[0, 4, 4] == patches[:, 0].view(9, 9)[3:6, 3:6].mean()
    )


def test_gradients_flow_through_patches():
    def round_trip(image):
        return ops.fold_patches(ops.extract_patches(image, 3) ** 2, image.shape)

    assert torch.autograd.gradcheck(round_trip, IMAGE[:1, :4, :4].clone().requires_grad_())


@pytest.mark.parametrize("search", ["auto", "exact", "faiss"])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_neighbours_are_those_of_brute_force_at_any_scale(search, scale):
    points = torch.cat([POINTS, POINTS[:5]]) + 100
    distances, indices = ops.knn((scale * points).float(), 6, search=search)
    all_pairs = (points[:, None] - points).norm(dim=2).fill_diagonal_(torch.inf)
    for expected in (all_pairs.topk(6, largest=False).values, all_pairs.gather(1, indices)):
        torch.testing.assert_close(distances.double() / scale, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_weights_and_the_laplacian_are_the_papers(symmetric):
    weights = Weights(
        bandwidth_neighbor=5, sharpness=1, shared_bandwidth=False, symmetric=symmetric
    )
    expected = paper_weights(POINTS.numpy(), 8, 5)
    expected = (expected + expected.T) / 2 if symmetric else expected
    matrix = ops.weight_matrix(*ops.knn(POINTS, 8), weights)
    np.testing.assert_allclose(matrix.to_dense(), expected, atol=1e-12)
    for given in (matrix, matrix.to_dense() + torch.eye(60), matrix.to_sparse_coo()):
        laplacian = ops.laplacian(given)
        assert (matrix.layout, laplacian.layout) == (torch.sparse_csr,) * 2
        np.testing.assert_allclose(
            laplacian.to_dense(), np.diag(expected.sum(1)) - expected, atol=1e-12
        )


@pytest.mark.parametrize("form", ["dense", "sparse", "function"])
@pytest.mark.parametrize("shape", [(60,), (60, 3)])
def test_pcg_matches_a_direct_solve(form, shape):
    dense = ops.laplacian(ops.weight_matrix(DISTANCES, INDICES)).to_dense() + 0.1 * torch.eye(60)
    a = {"dense": dense, "sparse": dense.to_sparse_csr(), "function": lambda x: dense @ x}[form]
    b = (POINTS * torch.tensor([1e-9, 1, 0]))[:, 0 if len(shape) == 1 else slice(None)]
    x, report = ops.pcg(a, b, tol=1e-12)
    torch.testing.assert_close(x, torch.linalg.solve(dense, b), rtol=1e-7, atol=0)
    assert report.converged
    assert ops.pcg(a, b, start=x, tol=1e-10)[1].steps == 0


def test_pcg_preconditions_and_warns_of_a_miss():
    diagonal, b = torch.logspace(0, 4, 50), torch.ones(50)
    assert ops.pcg(diagonal.diag().to_sparse_csr(), b)[1].steps == 1
    assert ops.pcg(lambda x: x.mul_(diagonal), b, diagonal=diagonal)[1].steps == 1
    with pytest.warns(ConvergenceWarning):
        assert not ops.pcg(lambda x: diagonal * x, b, max_iter=3)[1].converged


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_tensors_keep_their_float_type_and_their_device(dtype):
    with fake_cuda() as gpu, warnings.catch_warnings(action="error"):
        patches = ops.extract_patches(IMAGE.to(gpu, dtype), 3)
        distances, indices = ops.knn(patches, 5)
        weights = ops.weight_matrix(distances, indices)
        x, _ = ops.pcg(EYE.to(gpu, dtype), ONES.to(gpu, dtype))
        folded = ops.fold_patches(patches, IMAGE.shape)
        results = patches, folded, distances, weights, ops.laplacian(weights), x
        assert {(result.dtype, result.device) for result in results} == {(dtype, gpu)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ops.extract_patches(IMAGE[0], 3), r"shape \(C, H, W\).*got \(9, 11\)"),
        (lambda: ops.extract_patches(IMAGE.numpy(), 3), "must be a Tensor, got ndarray"),
        (lambda: ops.extract_patches(IMAGE / 0, 3), "image must be finite"),
        (lambda: ops.extract_patches(IMAGE, 0), "size must be at least 1"),
        (lambda: ops.fold_patches(POINTS, (1, 6, 10)), r"shape \(60, 1 \* size \* size\)"),
        (lambda: ops.fold_patches(POINTS, (6, 10)), r"shape must be \(C, H, W\)"),
        (lambda: ops.knn(POINTS, 60), "k must be at most 59"),
        (lambda: ops.knn(POINTS[:, 0], 3), r"shape \(n, d\)"),
        (lambda: ops.knn(POINTS.log(), 3), "points must be finite, got nan at index"),
        (lambda: ops.weight_matrix(INDICES, DISTANCES), "The distances come first"),
        (lambda: ops.weight_matrix(DISTANCES[:, :2], INDICES), "the same shape"),
        (lambda: ops.weight_matrix(DISTANCES, INDICES - 1), "from 0 to 59"),
        (lambda: ops.weight_matrix(DISTANCES.flip(1), INDICES), "must ascend"),
        (lambda: ops.laplacian(POINTS), r"shape \(n, n\), got \(60, 3\)"),
        (lambda: ops.laplacian(EYE / 0), "must be finite"),
        (lambda: ops.pcg(EYE, POINTS), r"shape \(60, 60\) to fit b"),
        (lambda: ops.pcg(EYE, ONES / 0), "b must be finite"),
        (lambda: ops.pcg(-EYE, ONES), "positive definite"),
        (lambda: ops.pcg(lambda x: x / 0, ONES), "gave NaN or infinity"),
        (lambda: ops.pcg(lambda x: x[:2], ONES), r"return a tensor of shape \(3,\)"),
        (lambda: ops.pcg(EYE, ONES, start=EYE), r"start must have the shape \(3,\)"),
    ],
)
def test_bad_input_gets_a_clear_error(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.slow
@pytest.mark.slow
def test_the_example_is_as_accurate_as_inpaint(data):
    truth = torch.tensor(set12_image(data, "cameraman"))[None] / 255
    missing = torch.tensor(scattered_mask(truth.shape[1:], 0.2))
    example = runpy.run_path(EXAMPLE)["wecure"](truth * ~missing, missing)
    product = inpaint(truth, missing, method="wecure")
    assert metrics.psnr(example, truth) == pytest.approx(metrics.psnr(product, truth), abs=0.3)


def test_the_example_runs_on_the_fake_gpu():
    wecure, settings = runpy.run_path(EXAMPLE)["wecure"], PatchSettings(patch_size=5, rounds=2)
    truth = torch.tensor(picture(24, 24, 3)).float().permute(2, 0, 1)
    missing = torch.tensor(scatter((24, 24)))
    with fake_cuda() as gpu:
        result = wecure((truth * ~missing).to(gpu), missing.to(gpu), settings)
        assert result.device == gpu
        assert metrics.psnr(result.cpu(), truth) > 25
