"""A row's group of similar rows, and three ways to weigh its members.

Each way is the blend of the members, with weights that sum to 1, that lies nearest to the row.
"""

import torch
from torch import Tensor

from cure_kernels.precision import matmul
from cure_torch._graph.search import nearest

GROUP = 32  # Groups of 150 did 0.2% better on fourteen tables, in more than twice the time.
EXACT_UP_TO = 20_000  # Among more rows FAISS proposes candidates, by their plain distance.

_CANDIDATES = 3 * GROUP
_SHARPNESS = 2.0  # The farthest member counts exp(-2) times as much as the row itself would.
_RIDGE = 0.5  # A share of the group's variance, over its size. From 0.1 to 2 it hardly matters.
_NUGGET = 0.1  # The noise that kriging allows for, as a share of the members' mean distance.
_TINY = 1e-6  # The values are standardised.


def propose(queries: Tensor, rows: Tensor, seed: int) -> Tensor:
    """Return the (m, k) numbers of some rows near each filled query."""
    return nearest(rows, _CANDIDATES, "auto", seed, queries).indices


def find_members(
    queries: Tensor, metric: Tensor, rows: Tensor, itself: Tensor, candidates: Tensor | None
) -> Tensor:
    """Return the (m, K) numbers of the rows nearest to each query, in a metric of its own.

    metric: (m, d), the weight of each column.
    itself: (m,), the row that each query is, or -1.
    """
    if candidates is None:
        candidates = torch.arange(len(rows), device=rows.device).expand(len(queries), -1)
        terms = torch.cat([metric, -2 * metric * queries], 1)
        distances = matmul(terms, torch.cat([rows.square(), rows], 1).T)
    else:
        squares = rows[candidates].sub_(queries[:, None]).square_()
        distances = matmul(squares, metric[..., None])[..., 0]
    distances.masked_fill_(candidates == itself[:, None], torch.inf)
    count = min(GROUP, len(rows) - 1)
    return candidates.gather(1, distances.topk(count, largest=False, sorted=False).indices)


def weigh(offsets: Tensor) -> Tensor:
    """Return (m, 3, K) weights, from the (m, K, d) offsets of the members from their row.

    They are those of a local mean, of the group's tangent plane, and of kriging.
    """
    gram = matmul(offsets, offsets.mT)
    squares = gram.diagonal(dim1=1, dim2=2)
    nearness = (-_SHARPNESS * squares / (squares.amax(1, keepdim=True) + _TINY)).softmax(1)

    ridge = _RIDGE * (nearness * squares).sum(1, keepdim=True) / offsets.shape[1] + _TINY
    plane = gram + (ridge / nearness).diag_embed()

    # The variance of a difference is taken to grow with the distance.
    distances = squares.sqrt()
    between = (squares[:, :, None] + squares[:, None] - 2 * gram).clamp_(min=0).sqrt_()
    kriging = distances[:, :, None] + distances[:, None] - between
    kriging.diagonal(dim1=1, dim2=2).add_(_NUGGET * distances.mean(1, keepdim=True) + _TINY)

    systems = torch.stack([plane, kriging], 1)
    solved = torch.linalg.solve_ex(systems, systems.new_ones(*systems.shape[:3], 1)).result[..., 0]
    weights = torch.cat([nearness[:, None].square(), solved], 1)
    return weights / weights.sum(2, keepdim=True)
