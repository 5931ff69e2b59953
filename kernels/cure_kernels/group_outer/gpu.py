"""The groups' outer products in Triton: one program for each group."""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import (
    COLUMNS,
    block_rows,
    centred_stack,
    column_offsets,
    corner_offsets,
    launch,
)


def group_outer(left: Tensor, right: Tensor, members: Tensor, patch: int) -> Tensor:
    """See the reference twin."""
    groups, size = members.shape
    outer = left.new_empty(groups, size, size)
    launch(
        kernel,
        (groups,),
        *(left.contiguous(), right.contiguous(), members.contiguous(), outer),
        *(*left.shape[1:], patch, size),
        ROWS=block_rows(size),
        COLUMNS=COLUMNS,
        num_warps=max(4, block_rows(size) // 8),  # With fewer, large groups spill registers.
    )
    return outer


@triton.jit
def kernel(
    left: tl.tensor,
    right: tl.tensor,
    members: tl.tensor,
    outer: tl.tensor,
    channels: int,
    height: int,
    width: int,
    patch: int,
    size: int,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    group, row = tl.program_id(0).to(tl.int64), tl.arange(0, ROWS)
    real = row < size
    corners = corner_offsets(members + group * size + row, real, channels, height, width, patch)

    products = tl.zeros((ROWS, ROWS), tl.float32)
    for first in range(0, channels * patch * patch, COLUMNS):
        column = first + tl.arange(0, COLUMNS)
        present = real[:, None] & (column < channels * patch * patch)[None, :]
        offsets = corners[:, None] + column_offsets(column, height, width, patch)[None, :]
        x = centred_stack(left + offsets, present, size)
        y = centred_stack(right + offsets, present, size)
        products += tl.dot(x, tl.trans(y), input_precision="ieee")

    entries = (group * size + row[:, None]) * size + row[None, :]
    symmetric = (products + tl.trans(products)) / 2
    tl.store(outer + entries, symmetric, mask=real[:, None] & real[None, :])
