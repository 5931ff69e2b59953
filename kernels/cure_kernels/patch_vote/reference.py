"""The vote in plain torch."""

import torch
from torch import Tensor

from cure_kernels.anchors import Anchors


def patch_vote(
    known: Tensor,
    lacking: Tensor,
    source: Tensor,
    anchors: Anchors,
    offsets: Tensor,
    shifts: Tensor,
    weights: Tensor,
) -> Tensor:
    """Return `known + lacking * vote` as (N, S, h, w, FEATURES). With no voter, the vote is zero.

    known: (N, h, w, FEATURES), each target's known part.
    lacking: (N, h, w), the share of each pixel that is missing.
    source: (N, H, W, FEATURES).
    offsets, shifts: As `patch_match` returns them. A match votes for its pixel plus its shift.
    weights: (N, rows, columns). The match of an anchor with any weight must lie in the source.
    """
    tops, lefts = anchors.corners(known.device)
    match_tops, match_lefts = (anchors.places(known.device) + offsets).unbind(4)
    holes = torch.arange(len(known), device=known.device)[:, None, None, None]
    sums = known.new_zeros(*offsets.shape[:2], *known.shape[1:])
    totals = torch.zeros_like(lacking)
    for i in range(anchors.patch):
        y = (match_tops + i * anchors.spacing).clamp(0, source.shape[1] - 1)
        for j in range(anchors.patch):
            x = (match_lefts + j * anchors.spacing).clamp(0, source.shape[2] - 1)
            votes = weights[:, None, ..., None] * (source[holes, y, x] + shifts)
            # No two anchors have the same corner, so no pixel is written twice here.
            sums[:, :, tops + i, lefts + j] += votes
            totals[:, tops + i, lefts + j] += weights
    scale = torch.where(totals > 0, lacking / totals, 0)
    return known[:, None] + scale[:, None, ..., None] * sums
