"""For each group, the products of its patches in one image with its patches in another."""

from collections.abc import Callable

import torch

from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.group_outer import reference


def _probe(outer: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    members = (probe_values(5, 8, device=device) * 9 * 11).int()
    left, right = probe_values(2, 1, 2, 11, 13, device=device)
    return outer(left, right, members, 3)


group_outer = Kernel(reference.group_outer, _probe)
