"""For each group, the products of its patches in one image with its patches in another."""

from collections.abc import Callable

import torch

from cure_kernels.dispatch import Kernel, probe_members, probe_values
from cure_kernels.group_outer import reference


def _probe(outer: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    members = probe_members(device)
    left, right = probe_values(2, 1, 2, 15, 17, device=device)
    return outer(left, right, members, 7)


group_outer = Kernel(reference.group_outer, _probe)
