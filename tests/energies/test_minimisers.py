"""Each energy's minimiser against an independent statement of it, dense and in float64."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import torch
from numpy.lib.stride_tricks import sliding_window_view
from samples import dense_minimiser, paper_weights, picture, scatter

from cure_kernels import group_matrices
from cure_torch import PatchSettings, Weights, inpaint, interpolate
from cure_torch._graph.energies.curvature import QUADRATIC, CurvatureEnergy
from cure_torch._graph.energies.planes import Unknowns
from cure_torch._graph.energies.tangent import Groups, TangentEnergy
from cure_torch._graph.graph import knn_graph
from cure_torch._images.methods.shared.pyramid import smooth_fill

RANDOM = np.random.default_rng(0)
POINTS, VALUES, KNOWN = (
    RANDOM.normal(size=(90, 3)),
    RANDOM.normal(size=(90, 2)),
    RANDOM.random(90) < 0.15,
)


def stated(symmetric):
    return Weights(bandwidth_neighbor=5, sharpness=1, shared_bandwidth=False, symmetric=symmetric)


@pytest.mark.parametrize(("precision", "error"), [(torch.float32, 2e-3), (torch.float64, 1e-7)])
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("method", QUADRATIC)
def test_quadratic_energies_on_points(method, symmetric, precision, error, device):
    options = {
        "n_neighbors": 8,
        "weights": stated(symmetric),
        "curvature": 0.7,
        "precision": precision,
    }
    found = interpolate(
        torch.tensor(POINTS, device=device), VALUES, KNOWN, method=method, **options
    )
    w = paper_weights(POINTS, 8, 5)
    expected = dense_minimiser((w + w.T) / 2 if symmetric else w, VALUES, KNOWN, method, 0.7)
    np.testing.assert_allclose(found, expected, atol=error)


def test_the_preconditioner_is_the_operators_diagonal(device):
    laplacian = knn_graph(POINTS).laplacian(stated(False), device, torch.float64)
    energy = CurvatureEnergy(laplacian, torch.tensor(1 + 5.0 * KNOWN, device=device)[:, None], 0.7)
    matrix = energy(torch.eye(90, dtype=torch.float64, device=device))
    torch.testing.assert_close(energy.diagonal[:, 0], matrix.diagonal())


def test_total_variation(device):
    w = paper_weights(POINTS, 8, 5)
    w = (w + w.T) / 2
    d, u = np.where(KNOWN, 90 / KNOWN.sum(), 1), torch.tensor(VALUES[:, 0])

    def energy(free):
        free = torch.tensor(free, requires_grad=True)
        v = u.masked_scatter(torch.tensor(~KNOWN), free)
        total = torch.tensor(d) @ ((torch.tensor(w) * (v[:, None] - v) ** 2).sum(1) + 1e-12).sqrt()
        return total.item(), torch.autograd.grad(total, free)[0].numpy()

    best = scipy.optimize.minimize(energy, np.zeros((~KNOWN).sum()), jac=True, method="BFGS")
    found, start = (
        interpolate(
            scipy.sparse.csr_array(w), VALUES[:, 0], KNOWN, method=method, tol=1e-7, device=device
        )
        for method in ("wntv", "wnll")
    )
    assert energy(found[~KNOWN])[0] == pytest.approx(best.fun, rel=1e-4)
    assert energy(start[~KNOWN])[0] > best.fun * 1.005


@pytest.mark.parametrize("search", ["window", "exact", "faiss"])
@pytest.mark.parametrize("method", QUADRATIC)
def test_one_round_of_the_paper_on_a_colour_image(method, search, device):
    image, missing = np.random.default_rng(1).random((9, 11, 2)), scatter((9, 11))
    image[0, :2], missing[0, :2] = [[0, 0], [1, 1]], False  # So that normalising only shifts it.
    settings = PatchSettings(
        patch_size=3,
        n_neighbors=8,
        weights=stated(True),
        rounds=1,
        coordinate_span=None,
        tol=1e-9,
        coordinate_weight=1.3,
        least_coordinate_weight=1.3,
    )
    options = {"settings": settings, "search": search, "precision": torch.float64, "device": device}
    found = inpaint(image, missing, method=method, **options)

    start = smooth_fill(
        torch.tensor(image - 0.5).permute(2, 0, 1)[None].contiguous(),
        torch.tensor(missing)[None, None],
    )
    patches = sliding_window_view(
        np.pad(start[0].numpy(), ((0, 0), (1, 1), (1, 1)), "reflect"), (3, 3), (1, 2)
    )
    coordinates = np.indices((9, 11)).reshape(2, -1).T / (9, 11) * 1.3 * np.sqrt(2)
    w = paper_weights(
        np.hstack([patches.transpose(1, 2, 0, 3, 4).reshape(99, -1), coordinates]), 8, 5
    )
    expected = dense_minimiser(
        (w + w.T) / 2, image.reshape(99, 2), ~missing.ravel(), method, settings.curvature
    )
    np.testing.assert_allclose(found.reshape(99, 2), expected.clip(0, 1), atol=1e-6)


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_tangent_energy(share, device):
    image, missing = picture(10, 12), scatter((10, 12), share)
    members = np.array([np.random.default_rng(g).choice(80, 8, replace=False) for g in range(60)])
    pixels = sliding_window_view(np.arange(120).reshape(10, 12), (3, 3)).reshape(80, 9)
    a, h = np.zeros((120, 120)), np.eye(8) - 1 / 8
    for group in pixels[members]:
        x = image.ravel()[group]
        matrix = h @ np.linalg.inv(h @ x @ x.T @ h / (9 * 0.1**2) + np.eye(8)) @ h
        for column in group.T:
            a[np.ix_(column, column)] += matrix
    free = missing.ravel()
    expected = np.linalg.solve(a[free][:, free], -a[free][:, ~free] @ image.ravel()[~free])

    u, numbers = (
        torch.tensor(image, device=device).float()[None, None],
        torch.tensor(members, device=device).int(),
    )
    energy = TangentEnergy(u.shape, Groups(numbers, group_matrices(u, numbers, 3, 0.1)[0], 3))
    found = Unknowns(torch.tensor(missing, device=device), u, packed=share < 0.5).relax(
        energy, u, 60
    )
    np.testing.assert_allclose(energy.diagonal.flatten().cpu(), np.diag(a), rtol=1e-4)
    np.testing.assert_allclose(found.cpu().numpy().ravel()[free], expected, atol=1e-3)
