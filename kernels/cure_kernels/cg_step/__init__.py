"""All the vector work of one step of the conjugate gradient."""

from collections.abc import Callable

import torch

from cure_kernels.cg_step import reference
from cure_kernels.dispatch import Kernel, probe_values


def _probe(step: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    q, x, r, p, jacobi = probe_values(5, 2, 37, device=device).mT
    jacobi = jacobi * (jacobi > 0.2)
    rz = step(q, x, r, p, jacobi, (r * r * jacobi).sum(0))
    return torch.cat([x, r, p, rz[None] / 10])


cg_step = Kernel(reference.cg_step, _probe)
