"""The groups' matrices in Triton. A group goes from pixels to matrix in one program.

Torch's batched inverse would go to MAGMA, which makes the host wait for the device.
"""

import triton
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
from cure_kernels.group_matrices.reference import RIDGE_FLOOR

_RIDGE_FLOOR = tl.constexpr(RIDGE_FLOOR)


def group_matrices(
    image: Tensor, members: Tensor, patch: int, scale: float
) -> tuple[Tensor, Tensor]:
    """Compute what the function of this name in `reference.py` does."""
    groups, size = members.shape
    matrices, ridges = image.new_empty(groups, size, size), image.new_empty(groups)
    launch(
        kernel,
        (groups,),
        *(image.contiguous(), members.contiguous(), matrices, ridges, *image.shape[1:]),
        float(image.shape[1] * patch**2 * scale**2),
        **group_constants(size, patch),
    )
    return matrices, ridges


@entry
def kernel(
    image: tl.tensor,
    members: tl.tensor,
    matrices: tl.tensor,
    ridges: tl.tensor,
    channels: int,
    height: int,
    width: int,
    least_ridge: float,
    PATCH: tl.constexpr,
    SIZE: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    group, row = tl.program_id(0).to(tl.int64), tl.arange(0, ROWS)
    real = row < SIZE
    corners = corner_offsets(members + group * SIZE + row, real, channels, height, width, PATCH)

    gram = tl.zeros((ROWS, ROWS), tl.float32)
    for first in range(0, PATCH * PATCH, COLUMNS):
        pixel = first + tl.arange(0, COLUMNS)
        present = real[:, None] & (pixel < PATCH * PATCH)[None, :]
        offsets = corners[:, None] + pixel_offsets(pixel, width, PATCH)[None, :]
        for _ in range(channels):
            stack = centred_stack(image + offsets, present, SIZE)
            gram += tl.dot(stack, tl.trans(stack), input_precision="ieee")
            offsets += tl.cast(height, tl.int64) * width

    on_diagonal = row[:, None] == row[None, :]
    trace = tl.sum(tl.where(on_diagonal, gram, 0.0))
    ridge = tl.maximum(least_ridge, trace * _RIDGE_FLOOR)
    tl.store(ridges + group, ridge)
    matrix = tl.where(on_diagonal, gram + ridge, gram) / (trace + ridge)
    matrix = _negated_inverse(matrix, row, SIZE) * (-ridge / (trace + ridge))

    are_real = real[:, None] & real[None, :]
    means = tl.sum(tl.where(are_real, matrix, 0.0), axis=0) * (1 / SIZE)
    matrix = matrix - means[:, None] - means[None, :] + tl.sum(means) * (1 / SIZE)
    tl.store(
        matrices + group * SIZE * SIZE + row[:, None] * SIZE + row[None, :], matrix, mask=are_real
    )


@triton.jit
def _negated_inverse(matrix: tl.tensor, row: tl.tensor, SIZE: tl.constexpr) -> tl.tensor:
    """Sweep a positive definite matrix whose diagonal does not exceed 1, as the CPU's twin does."""
    for k in range(SIZE):
        is_pivot = row == k
        line = tl.sum(tl.where(is_pivot[None, :], matrix, 0.0), axis=1)
        pivot = tl.sum(tl.where(is_pivot, line, 0.0))
        line = tl.where(is_pivot, line - 1, line)
        matrix -= (line / pivot)[:, None] * line[None, :]
        matrix = tl.where(is_pivot[:, None] & is_pivot[None, :], -1 / pivot, matrix)
    return matrix
