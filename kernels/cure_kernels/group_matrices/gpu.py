"""The groups' matrices: Triton gathers, centres and multiplies; the batched inverse is torch's."""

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
from cure_kernels.group_matrices.reference import from_gram
from cure_kernels.stacks import chunks


def group_matrices(
    image: Tensor, members: Tensor, patch: int, scale: float
) -> tuple[Tensor, Tensor]:
    """See the reference twin."""
    groups, size = members.shape
    matrices, ridges = image.new_empty(groups, size, size), image.new_empty(groups)
    launch(
        kernel,
        (groups,),
        *(image.contiguous(), members.contiguous(), matrices, *image.shape[1:], patch, size),
        ROWS=block_rows(size),
        COLUMNS=COLUMNS,
    )
    for chunk in chunks(groups, size**2):
        matrices[chunk], ridges[chunk] = from_gram(
            matrices[chunk], image.shape[1] * patch**2 * scale**2
        )
    return matrices, ridges


@triton.jit
def kernel(
    image: tl.tensor,
    members: tl.tensor,
    grams: tl.tensor,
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

    gram = tl.zeros((ROWS, ROWS), tl.float32)
    for first in range(0, channels * patch * patch, COLUMNS):
        column = first + tl.arange(0, COLUMNS)
        present = real[:, None] & (column < channels * patch * patch)[None, :]
        offsets = corners[:, None] + column_offsets(column, height, width, patch)[None, :]
        stack = centred_stack(image + offsets, present, size)
        gram += tl.dot(stack, tl.trans(stack), input_precision="ieee")

    entries = (group * size + row[:, None]) * size + row[None, :]
    tl.store(grams + entries, gram, mask=real[:, None] & real[None, :])
