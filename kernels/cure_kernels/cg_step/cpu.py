"""A step of the conjugate gradient in Numba, for columns that are contiguous.

Entry i of a column always goes into partial sum i mod 256, so zeros at its end change no bit.
"""

import numpy as np
from torch import Tensor

from cure_kernels.cg_step import reference
from cure_kernels.simd import Floats, compiled
from cure_kernels.threads import run_each, split

TINY = float(np.finfo(np.float32).tiny)
PARTS = 256
_ENTRIES_IN_A_PIECE = 1 << 15


def cg_step(q: Tensor, x: Tensor, r: Tensor, p: Tensor, jacobi: Tensor, rz: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    if not all(vector.T.is_contiguous() for vector in (x, r, p)):
        return reference.cg_step(q, x, r, p, jacobi, rz)
    arrays = [vector.T.contiguous().numpy() for vector in (q, x, r, p, jacobi.expand_as(q))]
    new_rz = rz.clone()
    sums = new_rz.numpy()
    run_each(lambda piece: _columns(*(array[piece] for array in (*arrays, sums))), column_pieces(q))
    return new_rz


def column_pieces(vector: Tensor) -> list[slice]:
    return split(vector.shape[1], _ENTRIES_IN_A_PIECE // max(1, len(vector)) + 1)


@compiled
def _columns(q: Floats, x: Floats, r: Floats, p: Floats, jacobi: Floats, rz: Floats) -> None:
    for c in range(len(rz)):
        rz[c] = _step(q[c], x[c], r[c], p[c], jacobi[c], rz[c])


@compiled
def _step(q: Floats, x: Floats, r: Floats, p: Floats, jacobi: Floats, rz: float) -> float:
    size, zero = np.uint64(len(q)), np.float32(0)
    parts = np.zeros(PARTS, np.float32)
    # Unsigned indices spare Numba's test for negative ones, so that the loops are vectorised.
    for first in range(np.uint64(0), size, np.uint64(PARTS)):
        for i in range(min(np.uint64(PARTS), size - first)):
            parts[i] += p[first + i] * q[first + i]
    curvature = parts.sum()
    alpha = np.float32(rz / curvature) if curvature >= TINY else zero

    parts[:] = 0
    for first in range(np.uint64(0), size, np.uint64(PARTS)):
        for i in range(min(np.uint64(PARTS), size - first)):
            weight, change = jacobi[first + i], alpha * q[first + i]
            residual = r[first + i] - (change if weight > 0 else zero)
            r[first + i] = residual
            parts[i] += residual * residual * weight
    new_rz = parts.sum()
    beta = np.float32(new_rz / rz) if rz >= TINY else zero

    for i in range(size):
        direction = p[i]
        x[i] += alpha * direction
        p[i] = r[i] * jacobi[i] + beta * direction
    return float(new_rz)
