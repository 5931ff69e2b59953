"""Gather each group's patches, multiply them by the group's matrix, and add them back."""

from collections.abc import Callable

import torch
from torch import Tensor

from cure_kernels.dispatch import Kernel, probe_members, probe_values
from cure_kernels.group_outer import group_outer
from cure_kernels.group_product import reference


def _probe(product: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    members = probe_members(device)
    halves = probe_values(5, 32, 32, device=device)
    return product(probe_values(1, 2, 15, 17, device=device), members, halves + halves.mT, 7)


def _backward(
    gradient: Tensor, _: object, image: Tensor, members: Tensor, matrices: Tensor, patch: int
) -> tuple[Tensor | None, ...]:
    """The matrices' gradient holds for changes that keep them symmetric, and their rows' sums 0."""
    by_image = group_product(gradient, members, matrices, patch)
    return by_image, None, group_outer(gradient, image, members, patch), None


group_product = Kernel(reference.group_product, _probe, adds_atomically=True, backward=_backward)
