"""Squared distances along edges, from differences: norms and dot products would cancel."""

from collections.abc import Callable

import torch

from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.edge_distances import reference


def _probe(distances: Callable[..., torch.Tensor], device: torch.device) -> torch.Tensor:
    points = probe_values(9, 37, device=device)
    return distances(points[:5], points, (probe_values(5, 3, device=device) * 9).long())


edge_distances = Kernel(reference.edge_distances, _probe)
