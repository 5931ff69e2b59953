"""Distances along edges in Triton: one program for each block of edges."""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import entry, launch

_COLUMNS = 32

_EDGES = 64


def edge_distances(queries: Tensor, points: Tensor, neighbors: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    distances = points.new_empty(neighbors.shape)
    launch(
        kernel,
        (triton.cdiv(neighbors.numel(), _EDGES),),
        *(queries.contiguous(), points.contiguous(), neighbors.contiguous(), distances),
        *(neighbors.numel(), neighbors.shape[1], points.shape[1]),
        ROWS=_EDGES,
        COLUMNS=_COLUMNS,
    )
    return distances


@entry
def kernel(
    queries: tl.tensor,
    points: tl.tensor,
    neighbors: tl.tensor,
    distances: tl.tensor,
    edges: int,
    count: int,
    width: int,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    edge = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    real = edge < edges
    query_start, other = (
        edge // count * width,
        tl.load(neighbors + edge, mask=real, other=0) * width,
    )
    total = tl.zeros((ROWS, COLUMNS), tl.float32)
    for first in range(0, width, COLUMNS):
        column = (first + tl.arange(0, COLUMNS))[None, :]
        present = real[:, None] & (column < width)
        step = tl.load(points + other[:, None] + column, mask=present, other=0.0)
        step -= tl.load(queries + query_start[:, None] + column, mask=present, other=0.0)
        total += step * step
    tl.store(distances + edge, tl.sum(total, axis=1), mask=real)
