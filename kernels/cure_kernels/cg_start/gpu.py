"""The start of the conjugate gradient in Triton: one program for each block of a column."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import TINY, entry, launch
from cure_kernels.cg_start.reference import State

_BLOCK = 1024


def cg_start(guess: Tensor, gradient: Tensor, free: Tensor, diagonal: Tensor) -> State:
    """Compute what the function of this name in `reference.py` does."""
    rows, columns = gradient.shape
    blocks = triton.cdiv(rows, _BLOCK)
    x, r, p, jacobi = (torch.empty_like(gradient) for _ in range(4))
    sums = gradient.new_empty(columns, blocks)
    given = [tensor.to(gradient.dtype).expand_as(x) for tensor in (guess, gradient, free, diagonal)]
    strides = [stride for vector in (*given, x) for stride in vector.stride()]
    launch(kernel, (sums.numel(),), *given, x, r, p, jacobi, sums, rows, *strides, BLOCK=_BLOCK)
    return State(x, r, p, jacobi, sums.sum(1))


@entry
def kernel(
    guess: tl.tensor,
    gradient: tl.tensor,
    free: tl.tensor,
    diagonal: tl.tensor,
    x: tl.tensor,
    r: tl.tensor,
    p: tl.tensor,
    jacobi: tl.tensor,
    sums: tl.tensor,
    rows: int,
    guess_down: int,
    guess_across: int,
    gradient_down: int,
    gradient_across: int,
    free_down: int,
    free_across: int,
    diagonal_down: int,
    diagonal_across: int,
    down: int,
    across: int,
    BLOCK: tl.constexpr,
) -> None:
    program, blocks = tl.program_id(0), tl.cdiv(rows, BLOCK)
    column = (program // blocks).to(tl.int64)
    row = (program % blocks).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    real = row < rows
    start = tl.load(guess + row * guess_down + column * guess_across, mask=real)
    slope = tl.load(gradient + row * gradient_down + column * gradient_across, mask=real, other=0.0)
    is_free = tl.load(free + row * free_down + column * free_across, mask=real, other=0.0)
    pivot = tl.load(diagonal + row * diagonal_down + column * diagonal_across, mask=real, other=0.0)

    residual = -slope * is_free
    weight = tl.where(pivot >= TINY, is_free / tl.maximum(pivot, TINY), 0.0)
    at = row * down + column * across
    tl.store(x + at, start, mask=real)
    tl.store(r + at, residual, mask=real)
    tl.store(p + at, residual * weight, mask=real)
    tl.store(jacobi + at, weight, mask=real)
    tl.store(sums + program, tl.sum(residual * residual * weight))
