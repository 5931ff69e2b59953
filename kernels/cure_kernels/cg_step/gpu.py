"""A step of the conjugate gradient in Triton: one launch for its sums, and one for its updates.

The new r z is not summed anew, which would take a third launch. With z = M r it is
r M r - 2 alpha r M q + alpha^2 q M q. Each column is shared among PARTS programs. They write
partial sums, which the second launch adds in a fixed order, so the bits repeat. A short column
has one program, which does both stages in one launch.
"""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import TINY, entry, launch

_BLOCK, _MOST_PARTS = 1024, 128
_SHORT = 16 * _BLOCK  # One program gets through so many rows in about the time of a launch.
_RESOLVED = tl.constexpr(1e-7)  # Below this share of the old r z, the formula gives only rounding.


def cg_step(q: Tensor, x: Tensor, r: Tensor, p: Tensor, jacobi: Tensor, rz: Tensor) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    rows, columns = q.shape
    parts = 1 if rows <= _SHORT else min(_MOST_PARTS, triton.cdiv(rows, _BLOCK))
    sums, new_rz = q.new_empty(columns, 4, _MOST_PARTS), rz.new_empty(columns)
    vectors = (q, x, r, p, jacobi.expand_as(q))
    strides = [stride for vector in vectors for stride in vector.stride()]
    for stages in [(0, 2)] if parts == 1 else [(0, 1), (1, 2)]:
        launch(
            kernel,
            (columns, parts),
            *(*vectors, rz.contiguous(), new_rz, sums, rows, *strides, *stages),
            BLOCK=_BLOCK,
            PARTS=_MOST_PARTS,
        )
    return new_rz


@entry
def kernel(
    q: tl.tensor,
    x: tl.tensor,
    r: tl.tensor,
    p: tl.tensor,
    jacobi: tl.tensor,
    rz: tl.tensor,
    new_rz: tl.tensor,
    sums: tl.tensor,
    rows: int,
    q_down: int,
    q_across: int,
    x_down: int,
    x_across: int,
    r_down: int,
    r_across: int,
    p_down: int,
    p_across: int,
    jacobi_down: int,
    jacobi_across: int,
    first_stage: int,
    stop_stage: int,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    column, part, parts = tl.program_id(0).to(tl.int64), tl.program_id(1), tl.num_programs(1)
    sums += column * 4 * PARTS
    q, x, r = q + column * q_across, x + column * x_across, r + column * r_across
    p, jacobi = p + column * p_across, jacobi + column * jacobi_across

    if first_stage == 0:
        zeros = tl.zeros((BLOCK,), tl.float32)
        p_qs, r_rs, r_qs, q_qs = zeros, zeros, zeros, zeros
        for first in range(part * BLOCK, rows, parts * BLOCK):
            row = first + tl.arange(0, BLOCK).to(tl.int64)
            real = row < rows
            weight = tl.load(jacobi + row * jacobi_down, mask=real, other=0.0)
            product = tl.load(q + row * q_down, mask=real, other=0.0)
            residual = tl.load(r + row * r_down, mask=real, other=0.0)
            p_qs += tl.load(p + row * p_down, mask=real, other=0.0) * product
            r_rs += residual * weight * residual
            r_qs += residual * weight * product
            q_qs += product * weight * product
        tl.store(sums + part, tl.sum(p_qs))
        tl.store(sums + PARTS + part, tl.sum(r_rs))
        tl.store(sums + 2 * PARTS + part, tl.sum(r_qs))
        tl.store(sums + 3 * PARTS + part, tl.sum(q_qs))
    tl.debug_barrier()  # All threads of a program that does both stages must see its sums.

    if stop_stage == 2:
        alpha, beta, new = _step_sizes(sums, parts, tl.load(rz + column), PARTS)
        tl.store(new_rz + column, new, mask=part == 0)
        for first in range(part * BLOCK, rows, parts * BLOCK):
            row = first + tl.arange(0, BLOCK).to(tl.int64)
            real = row < rows
            x_at, r_at, p_at = x + row * x_down, r + row * r_down, p + row * p_down
            weight = tl.load(jacobi + row * jacobi_down, mask=real, other=0.0)
            product = tl.load(q + row * q_down, mask=real, other=0.0)
            direction = tl.load(p_at, mask=real, other=0.0)
            residual = tl.load(r_at, mask=real, other=0.0)
            residual = tl.where(weight > 0, residual - alpha * product, residual)
            tl.store(x_at, tl.load(x_at, mask=real, other=0.0) + alpha * direction, mask=real)
            tl.store(r_at, residual, mask=real)
            tl.store(p_at, residual * weight + beta * direction, mask=real)


@triton.jit
def _step_sizes(
    sums: tl.tensor, parts: int, rz: tl.tensor, PARTS: tl.constexpr
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Return alpha, beta and the new r z."""
    every_part = tl.arange(0, PARTS)
    written = every_part < parts
    p_q = tl.sum(tl.load(sums + every_part, mask=written, other=0.0))
    r_r = tl.sum(tl.load(sums + PARTS + every_part, mask=written, other=0.0))
    r_q = tl.sum(tl.load(sums + 2 * PARTS + every_part, mask=written, other=0.0))
    q_q = tl.sum(tl.load(sums + 3 * PARTS + every_part, mask=written, other=0.0))
    is_moving = (rz >= TINY) & (r_r >= TINY)
    alpha = tl.where(is_moving & (p_q >= TINY), r_r / tl.maximum(p_q, TINY), 0.0)
    new = tl.maximum(r_r - 2 * alpha * r_q + alpha * (alpha * q_q), r_r * _RESOLVED)
    return alpha, tl.where(is_moving, new / tl.maximum(r_r, TINY), 0.0), new
