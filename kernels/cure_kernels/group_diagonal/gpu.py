"""The diagonal in Triton: one program for each group. Groups overlap, so they add atomically."""

import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import (
    corner_offsets,
    entry,
    group_constants,
    launch,
    pixel_offsets,
)


def group_diagonal(
    matrices: Tensor, members: Tensor, shape: tuple[int, int, int], patch: int
) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    groups, size = members.shape
    total = matrices.new_zeros(shape[0], 1, *shape[1:])
    launch(
        kernel,
        (groups,),
        *(matrices.contiguous(), members.contiguous(), total, *shape[1:]),
        **group_constants(size, patch),
    )
    return total


@entry
def kernel(
    matrices: tl.tensor,
    members: tl.tensor,
    total: tl.tensor,
    height: int,
    width: int,
    PATCH: tl.constexpr,
    SIZE: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    group, row = tl.program_id(0).to(tl.int64), tl.arange(0, ROWS)
    real = row < SIZE
    entries = tl.load(matrices + (group * SIZE + row) * SIZE + row, mask=real, other=0.0)
    values = tl.broadcast_to(entries[:, None], (ROWS, COLUMNS))
    corners = corner_offsets(members + group * SIZE + row, real, 1, height, width, PATCH)
    for first in range(0, PATCH * PATCH, COLUMNS):
        pixel = first + tl.arange(0, COLUMNS)
        present = real[:, None] & (pixel < PATCH * PATCH)[None, :]
        offsets = corners[:, None] + pixel_offsets(pixel, width, PATCH)[None, :]
        tl.atomic_add(total + offsets, values, mask=present, sem="relaxed")
