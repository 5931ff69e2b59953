"""Push the groups' matrices towards projections."""

from collections.abc import Callable

import torch
from torch import Tensor

from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.group_sharpen import reference
from cure_kernels.precision import matmul


def _probe(sharpen: Callable[..., Tensor], device: torch.device) -> Tensor:
    halves = probe_values(3, 32, 32, device=device) / 32
    return sharpen(halves + halves.mT)


def _backward(gradient: Tensor, _: object, matrices: Tensor) -> tuple[Tensor]:
    """Both A and its gradient are symmetric, which saves half of autograd's products."""
    once = matmul(gradient, matrices)
    half = matmul(torch.add(once.mT, once, alpha=2), matrices).neg_().add_(once, alpha=3)
    return (half + half.mT,)


group_sharpen = Kernel(reference.group_sharpen, _probe, backward=_backward)
