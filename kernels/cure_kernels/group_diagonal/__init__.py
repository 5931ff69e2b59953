"""The diagonal of the group product's operator."""

from collections.abc import Callable

import torch
from torch import Tensor

from cure_kernels.dispatch import Kernel, probe_members, probe_values
from cure_kernels.group_diagonal import reference


def _probe(diagonal: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    members = probe_members(device)
    return diagonal(probe_values(5, 32, 32, device=device), members, (1, 15, 17), 7)


def _backward(
    gradient: Tensor, _: object, matrices: Tensor, members: Tensor, shape: object, patch: int
) -> tuple[Tensor | None, ...]:
    patch_sums = gradient.unfold(2, patch, 1).sum(4).unfold(3, patch, 1).sum(4)
    return patch_sums.flatten()[members].diag_embed(), None, None, None


group_diagonal = Kernel(reference.group_diagonal, _probe, adds_atomically=True, backward=_backward)
