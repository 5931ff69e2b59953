"""The start of the conjugate gradient in Numba, which sums as `cg_step` does."""

import numpy as np
from torch import Tensor

from cure_kernels.cg_start import reference
from cure_kernels.cg_start.reference import State
from cure_kernels.cg_step.cpu import PARTS, TINY, column_pieces
from cure_kernels.simd import Floats, compiled
from cure_kernels.threads import run_each


def cg_start(guess: Tensor, gradient: Tensor, free: Tensor, diagonal: Tensor) -> State:
    """Compute what the function of this name in `reference.py` does."""
    if not gradient.T.is_contiguous():
        return reference.cg_start(guess, gradient, free, diagonal)
    x, r, p, jacobi = (gradient.new_empty(gradient.T.shape).T for _ in range(4))
    x.copy_(guess)
    p.copy_(free)  # These two copies broadcast. The kernel then overwrites them.
    jacobi.copy_(diagonal)
    rz = gradient.new_empty(gradient.shape[1])
    arrays = [*(vector.T.numpy() for vector in (gradient, r, p, jacobi)), rz.numpy()]
    run_each(lambda piece: _columns(*(array[piece] for array in arrays)), column_pieces(gradient))
    return State(x, r, p, jacobi, rz)


@compiled
def _columns(gradient: Floats, r: Floats, p: Floats, jacobi: Floats, rz: Floats) -> None:
    for c in range(len(rz)):
        rz[c] = _start(gradient[c], r[c], p[c], jacobi[c])


@compiled
def _start(gradient: Floats, r: Floats, p: Floats, jacobi: Floats) -> float:
    size = np.uint64(len(r))
    parts = np.zeros(PARTS, np.float32)
    for first in range(np.uint64(0), size, np.uint64(PARTS)):
        for i in range(min(np.uint64(PARTS), size - first)):
            free, diagonal = p[first + i], jacobi[first + i]
            weight = free / diagonal if diagonal >= TINY else np.float32(0)
            residual = -gradient[first + i] * free
            r[first + i], p[first + i], jacobi[first + i] = residual, residual * weight, weight
            parts[i] += residual * residual * weight
    return float(parts.sum())
