"""Cuts a stack into overlapping runs of frames, so that only one run is in memory at a time."""

from collections.abc import Iterator

import numpy as np

from cure_torch._core.box import Box
from cure_torch._images.masks.areas import disjoint_boxes
from cure_torch._images.masks.bits import COARSE
from cure_torch._images.planner.blocks import Block, Task
from cure_torch._images.planner.budget import Budget

FRAMES_BEHIND = 2  # A run starts with this many finished frames, so that no seam flickers.
_FRAMES_AHEAD = (
    # At least this many frames at the end of a run serve only as context, and the next run fills
    # them again.
    2
)
_FEWEST_FRAMES, MOST_FRAMES = (
    12,
    36,
)  # The frames in a run. With fewer, the overlap costs too much, and more gain little.
# The bytes for each entry, which is held as read, normalised and filled, with its masks.
_ENTRY_BYTES = 24


def stack_blocks(task: Task, budget: Budget) -> Iterator[Block]:
    volume, count, done = task.volume, task.volume.shape[0], 0
    while done < min(count, task.stop_after):
        start = max(0, done - FRAMES_BEHIND)
        task.finish(start)
        length = _length(task, budget, start)
        stop = min(start + length, count)
        while stop < count and task.mask.frame(stop - 1).missing.full_planes().any():
            stop += 1  # A blank frame needs one after it.
        # Motion may show what is behind a hole only many frames later.
        ahead = length // 4 if task.method.reads_locally else _FRAMES_AHEAD
        frames, kept = slice(start, stop), slice(done, count if stop == count else stop - ahead)

        parts = _parts(task, frames) if task.mask.wants(kept) else []
        for core, box in parts:
            block = Block(task, frames, box)
            if box != volume.whole and block.mask.missing.all((0, 2, 3)).any():
                block = Block(task, frames, volume.whole)  # All around the gaps is ignored.
            block.keep(kept, core, (kept.stop - kept.start) / count / len(parts))
            if block.mask.wanted[done - start : kept.stop - start].any():
                yield block
        done = task.finished_frames = kept.stop


def _length(task: Task, budget: Budget, start: int) -> int:
    """Return how many frames fit in a run."""
    count = task.volume.shape[0]
    if count <= _FEWEST_FRAMES:
        return count
    parts = _parts(task, slice(start, min(start + MOST_FRAMES, count)))
    area = max((box.area for _, box in parts), default=1)
    frame_bytes = _ENTRY_BYTES * task.volume.channels * area
    return max(budget.fitting(frame_bytes, min(count, MOST_FRAMES)), _FEWEST_FRAMES)


def _parts(task: Task, frames: slice) -> list[tuple[Box, Box]]:
    """Return disjoint cores that cover the wanted pixels, each with the box that is read for it."""
    from scipy.ndimage import maximum_filter

    whole, method = task.volume.whole, task.method
    if not method.reads_locally:
        return [(whole, whole)]
    by_frame = [
        task.mask.frame(number).wanted.coarse() for number in range(frames.start, frames.stop)
    ]
    wanted = np.any(by_frame, 0)
    parts = []
    # Gaps that lie within each other's margin go together.
    for area in disjoint_boxes(maximum_filter(wanted, method.margin(0) // COARSE + 1)):
        found = Box.around(wanted[area]) or Box.whole(area.shape)
        core = found.moved(area.top, area.left).enlarged(COARSE).overlap(whole)
        parts.append((core, core.grown(method.margin(min(core.shape)), whole.shape)))
    return parts
