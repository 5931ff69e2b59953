"""The planner: it cuts volumes into blocks, and says which of them are solved together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import torch

from cure_torch._core.notices import listening
from cure_torch._images.planner.blocks import LARGE_IMAGE, Block, Task
from cure_torch._images.planner.budget import Budget, entries_at_once
from cure_torch._images.planner.stacks import stack_blocks
from cure_torch._images.planner.windows import RasterWindows, window_pixels


def plan(tasks: Sequence[Task], budget: Budget, device: torch.device) -> Iterator[list[Block]]:
    """Yield the blocks to solve at once. The caller stores their results before it goes on."""
    waiting: dict[Any, list[Block]] = defaultdict(list)
    for task in tasks:
        count, channels, height, width = task.volume.shape
        at_once = max(1, entries_at_once(device) // (channels * height * width))
        meaning = task.volume.meaning
        is_plain = height * width <= LARGE_IMAGE and not (meaning.wraps or meaning.in_degrees)
        may_share = task.method.shares_batches and is_plain
        if task.method.spans_frames:
            blocks = stack_blocks(task, budget)
        elif task.volume.is_chunked and window_pixels(task.volume, budget) < height * width:
            blocks, may_share = RasterWindows(task, budget).blocks(), False
        else:
            blocks = _image_blocks(task, at_once if may_share else 1)

        while block := _next_block(blocks, task):
            if not may_share or count > 1:
                yield [block]
                continue
            kind = task.method.name, task.volume.channels, block.box.shape, task.volume.dtype
            waiting[kind].append(block)
            if len(waiting[kind]) >= at_once:
                yield waiting.pop(kind)
    yield from waiting.values()


def _next_block(blocks: Iterator[Block], task: Task) -> Block | None:
    """Return a task's next block. Warnings that arise while reading it go to that task alone."""
    with listening(task.listener):
        block = next(blocks, None)
    if block:
        block.check_something_is_known()
    return block


def _image_blocks(task: Task, at_once: int) -> Iterator[Block]:
    count = task.volume.shape[0]
    for first in range(0, count, at_once):
        task.finish(first)
        frames = slice(first, min(first + at_once, count))
        if task.mask.wants(frames):
            yield Block(task, frames, task.volume.whole)
