"""Exact nearest neighbours in plain torch, a chunk of queries at a time."""

import torch
from torch import Tensor

from cure_kernels.precision import matmul


def exact_candidates(queries: Tensor, points: Tensor, count: int) -> Tensor:
    """The indices of each query's `count` nearest points, in no order."""
    half_norms = torch.linalg.vector_norm(points, dim=1).square() / 2
    size = max(1, (1 << 24) // len(points))
    return torch.cat(
        [
            matmul(chunk, points.T).sub_(half_norms).topk(count, sorted=False).indices
            for chunk in queries.split(size)
        ]
    )
