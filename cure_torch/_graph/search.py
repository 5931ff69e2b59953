"""The k-nearest-neighbour search. FAISS or torch proposes candidates, and exact distances rank."""

import sys
from typing import NamedTuple

import torch
from torch import Tensor

from cure_torch._graph.distances import edge_distances
from cure_torch._graph.exact import exact_candidates
from cure_torch._graph.faiss_index import (
    ApproximateIndex,
    approximate_index,
    faiss_obstacle,
    flat_candidates,
    index_device,
)

SEARCHES = ("auto", "faiss", "exact")

_APPROXIMATE_FROM = 20_000
_CPU_INDEX_FROM = 200_000  # From here on, we expect an index on the CPU to beat all pairs on a GPU.
_RECALL_GOAL = 0.97
_PROBES = (4, 8, 12, 16, 20, 24, 28, 32, 48)
_VALUES_AT_ONCE = 1 << 23
_CENTRE_SAMPLE = 100  # Any point well inside the bulk serves as the centre.
# Episodes of up to this many points are searched together in float64, which needs no repair.
_SMALL_EPISODE = 512


class Neighbors(NamedTuple):
    """What a search found.

    indices: (n, k), nearest first.
    distances: (n, k), squared.
    recall: The share of the true neighbours that an approximate search found.
    order: From such a search, an order of the queries that keeps near ones together.
    """

    indices: Tensor
    distances: Tensor
    recall: float = 1.0
    order: Tensor | None = None


def standardise(points: Tensor, dtype: torch.dtype, first: int | None = None) -> Tensor:
    """Return the points of `centre_and_scale` alone, for callers that only compare distances."""
    return centre_and_scale(points, dtype, first)[0]


def centre_and_scale(
    points: Tensor, dtype: torch.dtype, first: int | None = None
) -> tuple[Tensor, Tensor]:
    """Return (..., n, d) points whose distances survive in `dtype`, and what they were divided by.

    The centre and the scale come from the `first` rows, or from all rows. Each set of points along
    the leading axes has its own.
    """
    leading = points.detach()[..., :first, :]
    wide = points.dtype.itemsize > (4 if points.is_floating_point() else 2)
    working = torch.float64 if wide else dtype
    sample = leading[..., :: max(1, leading.shape[-2] // _CENTRE_SAMPLE), :].to(working)
    # This is the median. On CUDA, `median` itself is refused in deterministic mode.
    centre = sample.sort(-2).values.narrow(-2, (sample.shape[-2] - 1) // 2, 1)
    points = points.to(working, copy=True).sub_(centre)
    leading = points.detach()[..., :first, :]
    size = torch.maximum(-leading.amin((-2, -1), True), leading.amax((-2, -1), True))
    scale = torch.where(size > 0, size, 1)
    return points.div_(scale).to(dtype), scale


def nearest(
    points: Tensor, count: int, search: str, seed: int = 0, queries: Tensor | None = None
) -> Neighbors:
    """The `count` nearest standardised `points` to each query, or to each point but itself."""
    excludes_self = queries is None
    queries = points if queries is None else queries
    itself = 1 if excludes_self else 0
    count = min(count, len(points) - itself)
    spare = min(count + itself + 2, len(points))

    home = _faiss_device(search, points, 2 * spare)
    if home is None:
        candidates = exact_candidates(queries, points, spare)
    elif min(len(points), len(queries)) < max(_APPROXIMATE_FROM, 100 * count):
        candidates = flat_candidates(queries, points, spare, home)
    else:
        with approximate_index(queries, points, seed, home) as index:
            return _approximate(index, queries, points, count, excludes_self)
    rows = torch.arange(len(queries), device=points.device)
    indices, distances = _rank(queries, points, candidates, count, rows if excludes_self else None)
    return _repair(queries, points, Neighbors(indices, distances), excludes_self)


def nearest_in_each(episodes: Tensor, count: int, search: str, seed: int) -> tuple[Tensor, Tensor]:
    """Return the (E, n, k) indices and distances within each of (E, n, d) sets of points."""
    number, size, _ = episodes.shape
    if number == 1 or size > _SMALL_EPISODE:
        found = [nearest(points, count, search, seed)[:2] for points in episodes]
        indices, distances = map(torch.stack, zip(*found, strict=True))
        return indices, distances
    count, points = min(count, size - 1), episodes.flatten(0, 1)
    rows = torch.arange(number * size, device=points.device)
    firsts = rows[::size, None, None]
    candidates = exact_candidates(episodes.double(), episodes.double(), count + 1) + firsts
    indices, distances = _rank(points, points, candidates.flatten(0, 1), count, rows)
    return indices.view(number, size, count) - firsts, distances.view(number, size, count)


def _faiss_device(search: str, points: Tensor, count: int) -> torch.device | None:
    """Return where FAISS should search, or None if torch should."""
    if search == "faiss":
        if (home := index_device(points.device, count)) is None:
            raise ValueError(f'search="faiss" is not available: {faiss_obstacle(points.device)}')
        return home
    # Torch is as quick on small sets. Off Linux, importing FAISS beside torch can crash.
    if search != "auto" or len(points) <= 4096 or sys.platform != "linux":
        return None
    home = index_device(points.device, count)
    return home if home == points.device or len(points) >= _CPU_INDEX_FROM else None


def _rank(
    queries: Tensor, points: Tensor, candidates: Tensor, count: int, query_rows: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Keep the nearest candidates. A point is excluded by its index, since a duplicate may tie."""
    distances = edge_distances(queries, points, candidates.clamp(min=0))
    unwanted = candidates < 0
    if query_rows is not None:
        unwanted |= candidates == query_rows[:, None]
    distances, order = distances.masked_fill_(unwanted, torch.inf).topk(count, largest=False)
    return candidates.gather(1, order), distances


def _approximate(
    index: ApproximateIndex, queries: Tensor, points: Tensor, count: int, excludes_self: bool
) -> Neighbors:
    order = index.order()

    def search(rows: Tensor, probes: int) -> tuple[Tensor, Tensor]:
        candidates = index.candidates(rows, 2 * count + 4, probes)
        return _rank(queries[rows], points, candidates, count, rows if excludes_self else None)

    # Probe more lists until a sample of the queries finds its true neighbours.
    sample = order[:: max(1, len(order) // 256)]
    truth = exact_candidates(queries[sample], points, count + 1)
    _, true_distances = _rank(
        queries[sample], points, truth, count, sample if excludes_self else None
    )
    for probes in _PROBES:
        _, distances = search(sample, probes)
        recall = float((distances <= true_distances[:, -1:]).float().mean())
        if recall >= _RECALL_GOAL:
            break

    found = Neighbors(
        order.new_empty(len(order), count), points.new_empty(len(order), count), recall, order
    )
    for rows in order.split(max(1, _VALUES_AT_ONCE // points.shape[1])):
        found.indices[rows], found.distances[rows] = search(rows, probes)
    return _repair(queries, points, found, excludes_self)


def _repair(queries: Tensor, points: Tensor, found: Neighbors, excludes_self: bool) -> Neighbors:
    """Search again in float64 where neighbours are missing, or too close for float32 to rank."""
    count = found.indices.shape[1]
    if count == 0:
        return found
    last = found.distances[:, -1]
    blur = 1e-6 * torch.linalg.vector_norm(queries, dim=1).square()
    rows = (last.isinf() | ((last > 0) & (last < blur))).nonzero()[:, 0]
    if len(rows):
        with_itself = count + 1 if excludes_self else count
        candidates = exact_candidates(queries[rows].double(), points.double(), with_itself)
        better = _rank(queries[rows], points, candidates, count, rows if excludes_self else None)
        found.indices[rows], found.distances[rows] = better
    return found
