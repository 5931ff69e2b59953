"""Matrix products that keep their precision whatever the host program has switched on."""

import torch
from torch import Tensor


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """Return `a @ b` without TF32 or autocast, which ruin distances and Gram matrices.

    The TF32 flags are global and belong to the host, so we step around them in float64.
    """
    backend = torch.backends.cuda if a.is_cuda else torch.backends.mkldnn
    reduced = a.device.type != "mps" and backend.matmul.fp32_precision in ("tf32", "bf16")
    with torch.autocast(a.device.type, enabled=False):
        return (a.double() @ b.double()).to(a.dtype) if reduced else a @ b
