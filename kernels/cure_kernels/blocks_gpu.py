"""Triton routines shared by the kernels."""

from contextlib import nullcontext
from typing import Any

import torch
import triton
import triton.language as tl

COLUMNS = 32  # The columns of a stack that are held at once.


def launch(kernel: Any, grid: tuple[int, ...], *args: Any, **options: int) -> None:
    """Launch on the first argument's device; Triton itself would take the current one."""
    with torch.cuda.device(args[0].device) if args[0].is_cuda else nullcontext():
        kernel[grid](*args, **options)


def block_rows(size: int) -> int:
    """The rows of a block that holds a group: a power of two, and at least `tl.dot`'s 16."""
    return max(16, int(triton.next_power_of_2(size)))


@triton.jit
def corner_offsets(
    members: tl.tensor, real: tl.tensor, channels: int, height: int, width: int, patch: int
) -> tl.tensor:
    """Where each member's top-left pixel lies in the flattened batch."""
    number = tl.load(members, mask=real, other=0).to(tl.int64)
    down, across = height - patch + 1, width - patch + 1
    item, top, left = number // (down * across), number // across % down, number % across
    return (item * channels * height + top) * width + left


@triton.jit
def column_offsets(column: tl.tensor, height: int, width: int, patch: int) -> tl.tensor:
    """How far each column of a stack lies from its patch's top-left pixel."""
    channel = (column // (patch * patch)).to(tl.int64)
    return (channel * height + column // patch % patch) * width + column % patch


@triton.jit
def centred_stack(pixels: tl.tensor, present: tl.tensor, size: int) -> tl.tensor:
    """Load some columns of a group's stack, each less its mean."""
    stack = tl.load(pixels, mask=present, other=0.0)
    return tl.where(present, stack - tl.sum(stack, axis=0)[None, :] / size, 0.0)
