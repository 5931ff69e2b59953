"""All the vector work before the first step of the conjugate gradient."""

from collections.abc import Callable

import torch

from cure_kernels.cg_start import reference
from cure_kernels.dispatch import Kernel, probe_values


def _probe(start: Callable[..., reference.State], device: torch.device) -> torch.Tensor:
    guess, gradient, free, diagonal = probe_values(4, 2, 37, device=device).mT
    *vectors, rz = start(guess, gradient, free.round(), diagonal * (diagonal > 0.2))
    return torch.cat([*vectors, rz[None] / 10])


cg_start = Kernel(reference.cg_start, _probe)
