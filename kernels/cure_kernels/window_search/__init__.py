"""The nearest patches to each reference patch, within a window around it."""

from collections.abc import Callable

import torch

from cure_kernels.dispatch import Kernel, probe_values
from cure_kernels.window_search import reference


def _probe(
    search: Callable[..., tuple[torch.Tensor, torch.Tensor]], device: torch.device
) -> torch.Tensor:
    image, trust = probe_values(1, 3, 15, 19, device=device).split([2, 1], dim=1)
    references = torch.arange(0, 35, 7, dtype=torch.int32, device=device)
    # These are the default preset's sizes, so a GPU compiles no variant for the self-test alone.
    members, distances = search(image, trust, references, 9, 23, 32, (0.01, 0.02))
    return torch.cat([members / 100, distances])


window_search = Kernel(reference.window_search, _probe)
