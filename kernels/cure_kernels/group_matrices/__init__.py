"""For each group of patches, the matrix that measures distance from its tangent space."""

from collections.abc import Callable

import torch
from torch import Tensor

from cure_kernels.dispatch import Kernel, probe_members, probe_values
from cure_kernels.group_matrices import reference
from cure_kernels.group_product import group_product
from cure_kernels.precision import matmul


def _probe(function: Callable[..., tuple[Tensor, Tensor]], device: torch.device) -> torch.Tensor:
    members = probe_members(device)
    matrices, ridges = function(probe_values(1, 2, 15, 17, device=device), members, 7, 0.2)
    return matrices * ridges[:, None, None]


def _backward(
    gradient: Tensor,
    results: list[Tensor],
    image: Tensor,
    members: Tensor,
    patch: int,
    scale: float,
) -> tuple[Tensor | None, ...]:
    """With G = H X X^T H and the ridge r, a change dA is -A d(G / r) A."""
    matrices, ridges = results[0], results[1][:, None, None]
    by_gram = matmul(matmul(matrices, gradient), matrices)
    # Where the floor holds, r grows with the trace. That adds a multiple of H.
    by_ridge = _trace(by_gram) - (gradient * matrices).sum((1, 2), keepdim=True)
    by_ridge *= ridges > image.shape[1] * patch**2 * scale**2
    centring = torch.eye(members.shape[1], dtype=image.dtype, device=image.device)
    centring -= 1 / members.shape[1]
    by_gram.addcmul_(by_ridge, centring, value=reference.RIDGE_FLOOR)
    by_gram *= -2 / ridges
    return group_product(image, members, by_gram, patch), None, None, None


def _trace(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=1, dim2=2).sum(1)[:, None, None]


group_matrices = Kernel(reference.group_matrices, _probe, backward=_backward)
