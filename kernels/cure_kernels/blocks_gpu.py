"""Triton routines shared by the kernels."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import torch
import triton
import triton.language as tl

TINY = tl.constexpr(torch.finfo(torch.float32).tiny)

_MOST_COLUMNS = 32  # With more, large groups spill registers.


def entry(function: Callable[..., None]) -> Any:
    """Make a kernel that is compiled once for each set of its constants.

    Triton would compile it again for sizes that are 1 or multiples of 16, and for each alignment.
    """
    parameters = inspect.signature(function).parameters.values()
    variables = [
        parameter.name for parameter in parameters if parameter.annotation is not tl.constexpr
    ]
    return triton.jit(function, do_not_specialize=variables)


def launch(kernel: Any, grid: tuple[int, ...], *args: Any, **options: int) -> None:
    """Launch on the first argument's device; Triton itself would take the current one."""
    with torch.cuda.device(args[0].device) if args[0].is_cuda else nullcontext():
        kernel[grid](*args, **options)


def group_constants(size: int, patch: int) -> dict[str, int]:
    """Return the constants of a kernel whose programs each take one group.

    A block holds ROWS members, and COLUMNS pixels of one channel of their patches. Both are powers
    of two, and at least `tl.dot`'s 16.
    """
    rows = max(16, int(triton.next_power_of_2(size)))
    columns = min(max(16, int(triton.next_power_of_2(patch**2))), _MOST_COLUMNS)
    warps = max(4, rows // 8)  # With fewer, large groups spill registers.
    return {"PATCH": patch, "SIZE": size, "ROWS": rows, "COLUMNS": columns, "num_warps": warps}


@triton.jit
def corner_offsets(
    members: tl.tensor, real: tl.tensor, channels: int, height: int, width: int, patch: int
) -> tl.tensor:
    """Return where each member's top-left pixel lies in the flattened batch.

    It divides in 32 bits.
    """
    number = tl.load(members, mask=real, other=0).to(tl.uint32)
    down, across = tl.cast(height - patch + 1, tl.uint32), tl.cast(width - patch + 1, tl.uint32)
    line = number // across
    item = line // down
    top, left = line - item * down, number - line * across
    return (item.to(tl.int64) * channels * height + top) * width + left


@triton.jit
def pixel_offsets(pixel: tl.tensor, width: int, PATCH: tl.constexpr) -> tl.tensor:
    """Return how far some pixels of a patch lie from its top-left one."""
    return pixel // PATCH * width + pixel % PATCH


@triton.jit
def centred_stack(pixels: tl.tensor, present: tl.tensor, SIZE: tl.constexpr) -> tl.tensor:
    """Load some columns of a group's stack, each less its mean."""
    stack = tl.load(pixels, mask=present, other=0.0)
    return tl.where(present, stack - tl.sum(stack, axis=0)[None, :] * (1 / SIZE), 0.0)
