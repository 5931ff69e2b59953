"""The Laplacian of the pixel grid."""

from collections.abc import Callable

import torch

from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.grid_laplacian import reference


def _probe(laplacian: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    return laplacian(probe_values(1, 2, 5, 7, device=device))


def _backward(gradient: torch.Tensor, *_: object) -> tuple[torch.Tensor]:
    return (grid_laplacian(gradient),)


grid_laplacian = Kernel(reference.grid_laplacian, _probe, backward=_backward)
