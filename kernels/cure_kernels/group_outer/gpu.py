"""The groups' outer products in Triton: one program for each group."""

import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import (
    centred_stack,
    corner_offsets,
    entry,
    group_constants,
    launch,
    pixel_offsets,
)


def group_outer(left: Tensor, right: Tensor, members: Tensor, patch: int) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    groups, size = members.shape
    outer = left.new_empty(groups, size, size)
    launch(
        kernel,
        (groups,),
        *(left.contiguous(), right.contiguous(), members.contiguous(), outer, *left.shape[1:]),
        **group_constants(size, patch),
    )
    return outer


@entry
def kernel(
    left: tl.tensor,
    right: tl.tensor,
    members: tl.tensor,
    outer: tl.tensor,
    channels: int,
    height: int,
    width: int,
    PATCH: tl.constexpr,
    SIZE: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    group, row = tl.program_id(0).to(tl.int64), tl.arange(0, ROWS)
    real = row < SIZE
    corners = corner_offsets(members + group * SIZE + row, real, channels, height, width, PATCH)

    products = tl.zeros((ROWS, ROWS), tl.float32)
    for first in range(0, PATCH * PATCH, COLUMNS):
        pixel = first + tl.arange(0, COLUMNS)
        present = real[:, None] & (pixel < PATCH * PATCH)[None, :]
        offsets = corners[:, None] + pixel_offsets(pixel, width, PATCH)[None, :]
        for _ in range(channels):
            x = centred_stack(left + offsets, present, SIZE)
            y = centred_stack(right + offsets, present, SIZE)
            products += tl.dot(x, tl.trans(y), input_precision="ieee")
            offsets += tl.cast(height, tl.int64) * width

    entries = outer + group * SIZE * SIZE + (row[:, None] * SIZE + row[None, :])
    tl.store(entries, (products + tl.trans(products)) / 2, mask=real[:, None] & real[None, :])
