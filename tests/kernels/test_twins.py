"""Each twin against the mathematics in float64. `test_triton` runs this file in the interpreter."""

import os
from functools import partial

import numpy as np
import pytest
import scipy.ndimage
import torch
from numpy.lib.stride_tricks import sliding_window_view

from cure_kernels import (
    KERNELS,
    cg_start,
    cg_step,
    edge_distances,
    grid_laplacian,
    group_diagonal,
    group_matrices,
    group_outer,
    group_product,
    group_sharpen,
    patch_match,
    patch_vote,
    thin_plate,
    window_search,
)
from cure_kernels.anchors import Anchors
from cure_kernels.patch_match.terms import Cost, Tries

if os.environ.get("TRITON_INTERPRET") == "1":
    TWINS = [("gpu", "cpu")]
else:
    TWINS = [("reference", "cpu"), ("cpu", "cpu")]
    TWINS += [("reference", "cuda"), ("gpu", "cuda")] * torch.cuda.is_available()

pytestmark = pytest.mark.parametrize(("backend", "where"), TWINS)


def patches(image, patch):
    windows = sliding_window_view(image.double().numpy(), (patch, patch), axis=(2, 3))
    return windows.transpose(0, 2, 3, 1, 4, 5)


def random_groups(shape, patch, size):
    generator = torch.Generator().manual_seed(size)
    image = torch.rand(shape, generator=generator)
    each = (shape[2] - patch + 1) * (shape[3] - patch + 1)
    within = torch.randint(each, (3 * shape[0], size), generator=generator)
    within += torch.arange(shape[0]).repeat_interleave(3)[:, None] * each
    across = torch.randint(each * shape[0], (2, size), generator=generator)
    return image, torch.cat([within, across]).int()


@pytest.mark.parametrize(
    ("shape", "patch", "radius", "count", "levels"),
    [
        ((2, 2, 9, 13), 3, 2, 5, 1000),
        ((6, 1, 7, 8), 3, 2, 9, 1000),
        ((1, 1, 23, 21), 5, 9, 33, 1000),
        ((1, 3, 4, 3), 1, 7, 12, 1000),
        ((1, 1, 12, 12), 2, 4, 20, 2),
        ((1, 1, 12, 12), 3, 5, 9, 1),
    ],
)
@pytest.mark.parametrize("frames", [0, 2])
def test_window_search_matches_brute_force(
    backend, where, shape, patch, radius, count, levels, frames
):
    generator = torch.Generator().manual_seed(0)
    image = torch.randint(levels, shape, generator=generator) / levels
    trust = 1 + torch.randint(2, (shape[0], 1, *shape[2:]), generator=generator).float()
    penalty = (0.01, 0.03) if levels > 2 else (0, 0)
    every, weights = patches(image, patch), patches(trust, patch)
    total = np.prod(every.shape[:3])
    references = torch.tensor(sorted({0, 1, 2, 4, total // 2, total // 2 + 1, total - 1})).int()

    members, distances = window_search.twin(backend)(
        image.to(where),
        trust.to(where),
        references.to(where),
        patch,
        radius,
        count,
        penalty,
        frames,
    )

    items, rows, columns = np.indices(every.shape[:3])
    for number, found, reported in zip(references, members.cpu(), distances.cpu(), strict=True):
        b, y, x = np.unravel_index(int(number), every.shape[:3])
        truth = ((every - every[b, y, x]) ** 2 * weights[b, y, x]).sum((3, 4, 5))
        truth += penalty[0] * (rows - y) ** 2 + penalty[1] * (columns - x) ** 2
        truth[(abs(rows - y) > radius) | (abs(columns - x) > radius)] = np.inf
        truth[abs(items - b) > frames] = np.inf
        assert found[0] == number
        assert len(found.unique()) == count
        np.testing.assert_allclose(reported, np.sort(truth, axis=None)[:count], rtol=1e-5)
        np.testing.assert_allclose(reported, truth.ravel()[found], rtol=1e-5)


GROUPS = [
    ((2, 3, 9, 11), 3, 5),
    ((1, 1, 21, 19), 17, 24),
    ((1, 2, 12, 9), 4, 35),
    ((1, 1, 1, 2), 1, 1),
]


@pytest.mark.parametrize(("shape", "patch", "size"), GROUPS)
def test_group_matrices_match_the_formula(backend, where, shape, patch, size):
    image, members = random_groups(shape, patch, size)
    found, _ = group_matrices.twin(backend)(image.to(where), members.to(where), patch, 0.1)

    x = patches(image, patch).reshape(-1, shape[1] * patch**2)[members]
    h = np.eye(size) - 1 / size
    expected = h @ np.linalg.inv(h @ x @ x.mT @ h / (x.shape[2] * 0.1**2) + np.eye(size)) @ h
    np.testing.assert_allclose(found.cpu(), expected, atol=2e-5)


@pytest.mark.parametrize(("shape", "patch", "size"), GROUPS)
def test_group_product_is_half_the_gradient_of_the_energy(backend, where, shape, patch, size):
    image, members = random_groups(shape, patch, size)
    matrices = torch.rand(len(members), size, size, generator=torch.Generator().manual_seed(1))
    matrices = matrices + matrices.mT
    found = group_product.twin(backend)(*(t.to(where) for t in (image, members, matrices)), patch)

    u = image.double().requires_grad_()
    x = torch.nn.functional.unfold(u, patch).mT.flatten(0, 1)[members]
    (x * (matrices.double() @ x)).sum().backward()
    np.testing.assert_allclose(found.cpu(), u.grad / 2, rtol=1e-5)


@pytest.mark.parametrize(("shape", "patch", "size"), GROUPS)
def test_group_outer_matches_the_formula(backend, where, shape, patch, size):
    left, members = random_groups(shape, patch, size)
    right = left.flip(3).square()
    found = group_outer.twin(backend)(*(t.to(where) for t in (left, right, members)), patch)

    x, y = (
        patches(tensor, patch).reshape(-1, shape[1] * patch**2)[members] for tensor in (left, right)
    )
    h = np.eye(size) - 1 / size
    np.testing.assert_allclose(found.cpu(), h @ (x @ y.mT + y @ x.mT) @ h / 2, atol=2e-5)


@pytest.mark.parametrize(("shape", "patch", "size"), GROUPS)
def test_group_diagonal_counts_each_member_over_its_patch(backend, where, shape, patch, size):
    _, members = random_groups(shape, patch, size)
    matrices = torch.rand(len(members), size, size, generator=torch.Generator().manual_seed(1))
    plane = shape[0], *shape[2:]
    found = group_diagonal.twin(backend)(matrices.to(where), members.to(where), plane, patch)

    expected, corners = np.zeros(plane), (plane[0], plane[1] - patch + 1, plane[2] - patch + 1)
    for (group, i), number in np.ndenumerate(members):
        b, y, x = np.unravel_index(number, corners)
        expected[b, y : y + patch, x : x + patch] += float(matrices[group, i, i])
    np.testing.assert_allclose(found[:, 0].cpu(), expected, rtol=1e-5)


@pytest.mark.parametrize("size", [1, 5, 32, 40])
def test_group_sharpen_moves_the_eigenvalues(backend, where, size):
    rng = np.random.default_rng(0)
    axes, values = np.linalg.qr(rng.normal(size=(3, size, size)))[0], rng.random((3, 1, size))
    found = group_sharpen.twin(backend)(*on(where, axes * values @ axes.mT))
    expected = axes * (3 * values**2 - 2 * values**3) @ axes.mT
    np.testing.assert_allclose(found.cpu(), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 3, 17, 35), (1, 1, 1, 4), (1, 2, 3, 1)])
def test_grid_laplacian_has_a_mirrored_border(backend, where, shape):
    image = torch.rand(shape, generator=torch.Generator().manual_seed(0))
    bend = partial(scipy.ndimage.correlate1d, image.double(), [-1, 2, -1], mode="nearest")
    expected = bend(axis=2) + bend(axis=3)
    found = grid_laplacian.twin(backend)(image.to(where))
    np.testing.assert_allclose(found.cpu(), expected, atol=1e-5)

    twice = sum(scipy.ndimage.correlate1d(expected, [-1, 2, -1], a, mode="nearest") for a in (2, 3))
    found = thin_plate.twin(backend)(image.to(where), 0.3)
    np.testing.assert_allclose(found.cpu(), twice + 0.3 * expected, atol=1e-5)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("rows", [6, 2500])
def test_cg_starts_along_the_scaled_residual(backend, where, rows, order):
    generator = np.random.default_rng(0)
    guess, gradient = (np.array(each, "f4", order=order) for each in generator.random((2, rows, 3)))
    free, diagonal = np.arange(rows)[:, None] % 4 > 0, generator.choice([0, 2, 5], (rows, 1))
    given = (torch.from_numpy(each).to(where) for each in (guess, gradient, free))
    found = cg_start.twin(backend)(*given, *on(where, diagonal * 1.0))

    r, jacobi = -gradient * free, free / np.where(diagonal > 0, diagonal, np.inf)
    expected = guess, r, r * jacobi, jacobi, (r * r * jacobi).sum(0)
    for result, truth in zip(found, expected, strict=True):
        np.testing.assert_allclose(*np.broadcast_arrays(result.cpu(), truth), rtol=1e-5)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("rows", [6, 2500, 17000])
def test_cg_steps_solve_a_system_of_few_eigenvalues(backend, where, rows, order):
    def vector(values):
        return torch.from_numpy(np.array(values, "f4", order=order)).to(where)

    generator = np.random.default_rng(0)
    diagonal, free = generator.choice([1, 2, 5], (rows, 3)), np.arange(rows)[:, None] % 4 > 0
    source = generator.normal(size=(rows, 3)) * free * [1, 100, 0]
    x, r, p = vector(0 * source), vector(source), vector(0 * source)
    rz = torch.zeros(3, device=where)
    for _ in range(4):
        rz = cg_step.twin(backend)(p * vector(diagonal) + vector(~free), x, r, p, vector(free), rz)
    np.testing.assert_allclose(
        x.cpu() / torch.tensor([1, 100, 1]), source / diagonal / [1, 100, 1], atol=1e-4
    )


ANCHORS = [Anchors(7, 8, 2, 1, 3, 3, 1), Anchors(5, 7, 0, 1, 4, 2, 2), Anchors(1, 2, 3, 3, 1, 1, 1)]


def anchor_corners(anchors):
    """Each anchor's index and corner, with the last ones against the edge."""
    last_y, last_x = anchors.height - anchors.patch, anchors.width - anchors.patch
    for row, y in enumerate([*range(0, last_y, anchors.stride), last_y]):
        for column, x in enumerate([*range(0, last_x, anchors.stride), last_x]):
            yield (row, column), y, x


def source_patch(source, anchors, y, x, offset):
    step = anchors.spacing
    top, left = step * (anchors.top + y) + offset[0], step * (anchors.left + x) + offset[1]
    return (top, left), source[top::step, left::step][: anchors.patch, : anchors.patch]


def on(where, *arrays):
    tensors = (torch.tensor(array, device=where) for array in arrays)
    return [t.float() if t.is_floating_point() else t for t in tensors]


@pytest.mark.parametrize("anchors", ANCHORS)
def test_patch_match_takes_the_cheapest_usable_try(backend, where, anchors):
    rng, patch = np.random.default_rng(0), anchors.patch
    targets, source = rng.random((2, 2, *anchors[:2], 8)), rng.random((2, 21, 24, 8))
    trust, forgiven = rng.random((2, *anchors[:2])), 0.9 * rng.random(8)
    usable = rng.random((2, *np.subtract((21, 24), anchors.spacing * (patch - 1)))) < 0.8
    active = rng.random((2, *anchors.shape)) < 0.8
    metric = rng.uniform((0.03, -0.05, 0.03), (0.1, 0.05, 0.1), (2, *anchors.shape, 3))
    offsets = rng.integers(-3, 6, (2, 2, *anchors.shape, 2), np.int32)
    draws = rng.integers(0, 2**16, (13, 2), np.int32)

    found, shifts = patch_match.twin(backend)(
        *on(where, targets, trust, source, usable),
        anchors,
        *on(where, active, offsets),
        Cost(*on(where, forgiven, metric)),
        Tries(2, 5, *on(where, draws), 7),
    )

    steps = [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-2, 0), (2, 0), (0, -2), (0, 2)]
    for hole, guess in np.ndindex(2, 2):
        old, target = offsets[hole, guess], targets[hole, guess]
        for at, y, x in anchor_corners(anchors):
            lowest, best, best_shift = np.inf, old[at], np.zeros(8)
            weights = trust[hole, y : y + patch, x : x + patch, None]
            number = np.ravel_multi_index((guess, *at), offsets.shape[1:4])
            for attempt in range(12 if active[hole][at] else 0):
                if attempt < 9:
                    other = np.add(at, steps[attempt]).clip(0, np.subtract(anchors.shape, 1))
                    offset = old[tuple(other)]
                else:
                    radius = 5 >> (attempt - 9)
                    draw = draws[(7 + 3 * number + attempt - 9) % 13]
                    offset = best + draw * (2 * radius + 1) // 2**16 - radius
                corner, match = source_patch(source[hole], anchors, y, x, offset)
                is_inside = min(corner) >= 0 and np.all(corner < np.array(usable.shape[1:]))
                if not (is_inside and usable[hole][corner]):
                    continue
                difference = target[y : y + patch, x : x + patch] - match
                mean = (weights * difference).sum((0, 1)) / weights.sum()
                cost = (weights * difference**2).sum() - forgiven @ mean**2 * weights.sum()
                cost *= 1 + np.sqrt(metric[hole][at] @ np.outer(offset, offset)[np.triu_indices(2)])
                if cost < lowest:
                    lowest, best, best_shift = cost, offset, forgiven * mean
            assert found[hole, guess][at].tolist() == best.tolist()
            np.testing.assert_allclose(shifts[hole, guess][at].cpu(), best_shift, atol=1e-6)


@pytest.mark.parametrize("anchors", ANCHORS)
def test_patch_vote_is_the_weighted_mean_of_the_matches(backend, where, anchors):
    rng, patch = np.random.default_rng(1), anchors.patch
    known, source = rng.random((2, *anchors[:2], 8)), rng.random((2, 21, 24, 8))
    lacking = rng.uniform(-0.5, 1, (2, *anchors[:2])).clip(0)
    weights = rng.uniform(-0.5, 1, (2, *anchors.shape)).clip(0)
    offsets = rng.integers(0, 4, (2, 2, *anchors.shape, 2), np.int32)
    offsets.swapaxes(0, 1)[:, weights == 0] = 10**6  # An anchor with no weight is never read.
    shifts = rng.random((2, 2, *anchors.shape, 8))

    found = patch_vote.twin(backend)(
        *on(where, known, lacking, source), anchors, *on(where, offsets, shifts, weights)
    )

    for hole, guess in np.ndindex(2, 2):
        sums, totals = np.zeros_like(known[hole]), np.zeros_like(known[hole])
        for at, y, x in anchor_corners(anchors):
            if weight := weights[hole][at]:
                _, match = source_patch(source[hole], anchors, y, x, offsets[hole, guess][at])
                sums[y : y + patch, x : x + patch] += weight * (match + shifts[hole, guess][at])
                totals[y : y + patch, x : x + patch] += weight
        expected = known[hole] + lacking[hole, ..., None] * sums / np.where(totals > 0, totals, 1)
        np.testing.assert_allclose(found[hole, guess].cpu(), expected, rtol=1e-5)


@pytest.mark.parametrize(("rows", "count", "width"), [(1, 1, 1), (23, 7, 33), (70, 3, 16)])
def test_edge_distances_survive_a_large_offset(backend, where, rows, count, width):
    generator = torch.Generator().manual_seed(0)
    queries, points = (200 + torch.rand(n, width, generator=generator) for n in (rows, 11))
    neighbors = torch.randint(11, (rows, count), generator=generator)
    found = edge_distances.twin(backend)(*(t.to(where) for t in (queries, points, neighbors)))
    expected = (queries.double()[:, None] - points.double()[neighbors]).square().sum(2)
    np.testing.assert_allclose(found.cpu(), expected, rtol=1e-5)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_self_test_passes(backend, where, kernel):
    assert kernel.self_test(backend, torch.device(where)) is None
