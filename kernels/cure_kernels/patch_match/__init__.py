"""One pass of PatchMatch (Barnes and others, 2009), in which all anchors can work at once."""

from collections.abc import Callable

import torch

from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.patch_match import reference
from cure_kernels.patch_match.terms import Cost, Tries


def _probe(
    match: Callable[..., tuple[torch.Tensor, torch.Tensor]], device: torch.device
) -> torch.Tensor:
    anchors = Anchors(height=6, width=7, top=1, left=2, patch=3, stride=2, spacing=2)
    targets = probe_values(2, 2, 6, 7, FEATURES, device=device).square()
    trust = probe_values(2, 6, 7, device=device)
    source = probe_values(2, 19, 23, FEATURES, device=device)
    usable = probe_values(2, 15, 19, device=device) > 0.1
    offsets = (probe_values(2, 2, *anchors.shape, 2, device=device) * 3).int()
    active = probe_values(2, *anchors.shape, device=device) > 0.2
    scales = probe_values(2, *anchors.shape, 1, device=device)
    cost = Cost(probe_values(FEATURES, device=device), scales * scales.new_tensor([2, 1, 3]) / 50)
    draws = (probe_values(31, 2, device=device) * 2**16).int()
    tries = Tries(jump=2, reach=4, draws=draws, first_draw=5)
    offsets, shifts = match(targets, trust, source, usable, anchors, active, offsets, cost, tries)
    return torch.cat([offsets / 10, shifts], 4)


patch_match = Kernel(reference.patch_match, _probe)
