"""The grid's Laplacian in Numba."""

import numpy as np
import torch
from torch import Tensor

from cure_kernels.simd import Floats, compiled
from cure_kernels.threads import run_each, split

_PIXELS_IN_A_PIECE = 1 << 16


def grid_laplacian(image: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    planes = image.contiguous().flatten(0, 1).numpy()
    total = torch.empty(image.shape, dtype=image.dtype, device=image.device)
    out = total.flatten(0, 1).numpy()
    pieces = split(len(planes), _PIXELS_IN_A_PIECE // planes[0].size + 1)
    run_each(lambda piece: _laplacian(planes[piece], out[piece]), pieces)
    return total


@compiled
def _laplacian(planes: Floats, out: Floats) -> None:
    count, height, width = planes.shape
    one = np.uint64(1)
    for plane in range(count):
        for y in range(height):
            above, below = planes[plane, max(y - 1, 0)], planes[plane, min(y + 1, height - 1)]
            row, total = planes[plane, y], out[plane, y]
            for x in range(np.uint64(width)):
                total[x] = (row[x] - above[x]) + (row[x] - below[x])
            for x in range(np.uint64(width - 1)):
                total[x] += row[x] - row[x + one]
            for x in range(np.uint64(width - 1)):
                total[x + one] += row[x + one] - row[x]
