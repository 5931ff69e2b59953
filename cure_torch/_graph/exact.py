"""Exact nearest neighbours in plain torch, a chunk of queries at a time."""

import torch
from torch import Tensor

from cure_kernels.precision import matmul


def exact_candidates(queries: Tensor, points: Tensor, count: int) -> Tensor:
    """The indices of each query's `count` nearest points, in no order. Both may be batches."""
    half_norms = torch.linalg.vector_norm(points, dim=-1).square()[..., None, :] / 2
    size = max(1, (1 << 24) // half_norms.numel())
    parts = [
        matmul(chunk, points.mT).sub_(half_norms).topk(count, sorted=False).indices
        for chunk in queries.split(size, -2)
    ]
    return torch.cat(parts, -2)
