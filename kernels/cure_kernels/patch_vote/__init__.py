"""Set each pixel of a hole to the weighted mean of what the matches that cover it say."""

from collections.abc import Callable

import torch

from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.patch_vote import reference


def _probe(vote: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    anchors = Anchors(height=6, width=7, top=1, left=2, patch=3, stride=2, spacing=2)
    known = probe_values(2, 6, 7, FEATURES, device=device)
    lacking = probe_values(2, 6, 7, device=device).sub(0.3).relu()
    source = probe_values(2, 21, 23, FEATURES, device=device)
    offsets = (probe_values(2, 2, *anchors.shape, 2, device=device) * 3).int()
    shifts = probe_values(2, 2, *anchors.shape, FEATURES, device=device)
    weights = probe_values(2, *anchors.shape, device=device).sub(0.2).relu()
    return vote(known, lacking, source, anchors, offsets, shifts, weights)


patch_vote = Kernel(reference.patch_vote, _probe)
