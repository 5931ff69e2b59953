"""Distances along edges in Numba. Each neighbour is read once, and nothing is stored."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cure_kernels.simd import LANES, Floats, compiled, fma, load, scratch, splat, store
from cure_kernels.threads import run_each, split


def edge_distances(queries: Tensor, points: Tensor, neighbors: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    query_array, every, edges = (x.contiguous().numpy() for x in (queries, points, neighbors))
    distances = np.empty(edges.shape, np.float32)
    run_each(
        lambda s: _distances(query_array[s], every, edges[s], distances[s]), split(len(edges), 256)
    )
    return torch.from_numpy(distances)


@compiled
def _distances(queries: Floats, points: Floats, neighbors: NDArray[np.int64], out: Floats) -> None:
    width = points.shape[1]
    whole, lanes = width - width % LANES, scratch(LANES)
    for i in range(len(neighbors)):
        for j in range(neighbors.shape[1]):
            other, sums = neighbors[i, j], splat(0.0)
            for at in range(0, whole, LANES):
                step = load(points, other * width + at) - load(queries, i * width + at)
                sums = fma(step, step, sums)
            store(lanes, 0, sums)
            total = np.float32(0)
            for lane in range(LANES):
                total += lanes[lane]
            for at in range(whole, width):
                total += (points[other, at] - queries[i, at]) ** 2
            out[i, j] = total
