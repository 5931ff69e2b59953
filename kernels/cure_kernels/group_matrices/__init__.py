"""For each group of patches, the matrix that measures distance from its tangent space."""

from collections.abc import Callable

import torch

from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.group_matrices import reference


def _probe(matrices: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    members = (probe_values(5, 8, device=device) * 9 * 11).int()
    return matrices(probe_values(1, 2, 11, 13, device=device), members, 3, 0.2)


group_matrices = Kernel(reference.group_matrices, _probe)
