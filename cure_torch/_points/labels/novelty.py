"""Finds the clusters that hold no label."""

import torch
from torch import Tensor

_SLACK = 2.0  # By chance, this many times more points than expected may be remote.
_MARGIN = 2.0  # A point lies beyond a label if it is this many times as remote.


def familiarity(remoteness: Tensor, held_out: Tensor) -> Tensor:
    """Return, from 0 to 1, how well the m labels represent points as remote as each of n points.

    remoteness: (n,), how far each point is from the labels.
    held_out: (m,), how far each label is from the others.

    Were the labels drawn at random, at most j in m + 1 points would lie beyond the j-th most remote
    label. Any more than that belong to a part of the data which the labels have missed.
    """
    limits = _MARGIN * held_out.sort().values
    passed = torch.searchsorted(limits, remoteness.contiguous())
    counts = torch.zeros(len(limits) + 1, dtype=torch.int64, device=passed.device)
    counts.index_add_(0, passed, torch.ones_like(passed))
    found = counts.flip(0).cumsum(0).flip(0).to(limits.dtype) / len(passed)
    ranks = torch.arange(len(limits) + 1, 0, -1, device=passed.device, dtype=limits.dtype)
    expected = ranks / (len(limits) + 1)
    return (_SLACK * expected / found).cummin(0).values.clamp(max=1)[passed]
