"""The thin plate's operator on the pixel grid."""

from collections.abc import Callable

import torch

from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.thin_plate import reference


def _probe(plate: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    return plate(probe_values(1, 2, 5, 7, device=device), 0.5)


def _backward(
    gradient: torch.Tensor, _results: object, _image: object, tension: float
) -> tuple[torch.Tensor, None]:
    return thin_plate(gradient, tension), None


thin_plate = Kernel(reference.thin_plate, _probe, backward=_backward)
