import sys

import numpy as np
import pytest
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from cure_torch import knn_graph
from cure_torch._graph import faiss_index, search
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import Edges

RANDOM = np.random.default_rng(0)
SETS = {
    "plain": RANDOM.normal(size=(300, 20)),
    "offset": 8000 + RANDOM.normal(size=(300, 20)) / 10,
    "tiny": 1e-30 * RANDOM.normal(size=(300, 3)),
    "duplicates": RANDOM.integers(3, size=(300, 2)).astype(float),
    "far clusters": RANDOM.normal(size=(300, 5)) + 3e4 * (np.arange(300) % 2)[:, None],
    "few": RANDOM.normal(size=(4, 2)),
}


def true_distances(points, count):
    squares = cdist(points, points, "sqeuclidean")
    np.fill_diagonal(squares, np.inf)
    return squares, np.sort(squares, 1)[:, :count]


@pytest.mark.parametrize("backend", ["exact", "faiss"])
@pytest.mark.parametrize("name", SETS)
def test_searches_match_brute_force(name, backend, device):
    points = search.standardise(torch.tensor(SETS[name], device=device), torch.float32)
    found = search.nearest(points, 7, backend)
    squares, expected = true_distances(SETS[name], min(7, len(points) - 1))
    np.testing.assert_allclose(
        np.take_along_axis(squares, found.indices.cpu().numpy(), 1), expected, rtol=1e-2
    )
    np.testing.assert_allclose(
        found.distances.cpu(), true_distances(points.cpu(), expected.shape[1])[1], rtol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("width", [16, 200, 2100])
def test_the_approximate_search_knows_its_recall(monkeypatch, device, width):
    monkeypatch.setattr(search, "_APPROXIMATE_FROM", 1000)
    generator = np.random.default_rng(1)
    points = np.tanh(generator.normal(size=(1500, 8)) @ generator.normal(size=(8, width)) / 3)
    graph = knn_graph(points, n_neighbors=10, search="faiss", device=device)
    row_of = graph._node_of.argsort()
    found = row_of[graph._links.indices[graph._node_of]].cpu().numpy()
    squares, expected = true_distances(points, 10)
    recall = (np.take_along_axis(squares, found, 1) <= expected[:, -1:]).mean()
    assert not torch.equal(row_of.cpu(), torch.arange(1500))
    assert recall > 0.95
    assert graph.recall == pytest.approx(recall, abs=0.02)


def test_without_faiss_auto_uses_torch_and_faiss_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "faiss", None)
    points = np.random.default_rng(0).normal(size=(5000, 2))
    assert len(knn_graph(points)) == 5000
    with pytest.raises(ValueError, match="cpu or the gpu extra"):
        knn_graph(points, search="faiss")


def test_faiss_is_never_asked_for_what_would_abort_a_gpu(monkeypatch):
    import faiss

    monkeypatch.setattr(faiss, "StandardGpuResources", object, raising=False)
    monkeypatch.setattr(faiss, "get_num_gpus", lambda: 1)
    assert faiss_index.faiss_obstacle(torch.device("cuda"), 2048) is None
    assert "2048" in faiss_index.faiss_obstacle(torch.device("cuda"), 2049)


@pytest.mark.parametrize("seed", range(5))
def test_the_laplacian_and_its_components_match_scipy(seed, device):
    generator = np.random.default_rng(seed)
    (rows, columns), values = generator.integers(200, size=(2, 150)), generator.random(150)
    rows[:9], columns[:9] = rows[9:18], columns[9:18]
    tensors = (
        torch.tensor(x, device=device) for x in (rows.astype("i4"), columns.astype("i4"), values)
    )
    laplacian = Laplacian(Edges(*tensors, 200), symmetric=False)

    w = scipy.sparse.coo_array((values, (rows, columns)), (200, 200)).toarray()
    identity = torch.eye(200, dtype=torch.float64, device=device)
    np.testing.assert_allclose(laplacian(identity).cpu(), np.diag(w.sum(1)) - w, atol=1e-12)
    np.testing.assert_allclose(
        laplacian.transposed(identity).cpu(), np.diag(w.sum(1)) - w.T, atol=1e-12
    )
    known, component = np.arange(200) < 5, connected_components(w, directed=False)[1]
    reached = laplacian.reached(torch.tensor(known, device=device))
    np.testing.assert_array_equal(reached.cpu(), np.isin(component, component[known]))
