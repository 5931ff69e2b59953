"""The group product in Triton: one program for each group, and no stack in global memory.

Groups overlap, so they add atomically. The order of those sums, and so the last bits of the
result, can change from run to run.
"""

import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import (
    corner_offsets,
    entry,
    group_constants,
    launch,
    pixel_offsets,
)


def group_product(image: Tensor, members: Tensor, matrices: Tensor, patch: int) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    groups, size = members.shape
    total = image.new_zeros(image.shape)
    launch(
        kernel,
        (groups,),
        *(image.contiguous(), members.contiguous(), matrices.contiguous(), total, *image.shape[1:]),
        **group_constants(size, patch),
    )
    return total


@entry
def kernel(
    image: tl.tensor,
    members: tl.tensor,
    matrices: tl.tensor,
    total: tl.tensor,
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
    entries = matrices + group * SIZE * SIZE + (row[:, None] * SIZE + row[None, :])
    matrix = tl.load(entries, mask=real[:, None] & real[None, :], other=0.0)
    corners = corner_offsets(members + group * SIZE + row, real, channels, height, width, PATCH)

    for first in range(0, PATCH * PATCH, COLUMNS):
        pixel = first + tl.arange(0, COLUMNS)
        present = real[:, None] & (pixel < PATCH * PATCH)[None, :]
        offsets = corners[:, None] + pixel_offsets(pixel, width, PATCH)[None, :]
        for _ in range(channels):
            stack = tl.load(image + offsets, mask=present, other=0.0)
            product = tl.dot(matrix, stack, input_precision="ieee")
            tl.atomic_add(total + offsets, product, mask=present, sem="relaxed")
            offsets += tl.cast(height, tl.int64) * width
