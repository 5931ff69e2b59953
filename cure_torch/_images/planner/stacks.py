"""Cuts a stack into overlapping runs of frames, so that only one run is in memory at a time."""

from collections.abc import Iterator

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._images.masks.areas import disjoint_boxes
from cure_torch._images.masks.bits import COARSE
from cure_torch._images.planner.blocks import Block, Task
from cure_torch._images.planner.budget import Budget

FRAMES_BEHIND = 2  # A run starts with this many finished frames, so that no seam flickers.
# At least this many frames at the end of a run serve only as context. The next run fills them.
_FRAMES_AHEAD = 2
# The frames in a run. With fewer, the overlap costs too much, and more gain little.
_FEWEST_FRAMES, MOST_FRAMES = 12, 36
# The bytes for each entry, which is held as read, normalised and filled, with its masks.
_ENTRY_BYTES = 24


def stack_blocks(task: Task, budget: Budget) -> Iterator[Block]:
    volume, count, done = task.volume, task.volume.shape[0], 0
    while done < min(count, task.stop_after):
        start = max(0, done - FRAMES_BEHIND)
        task.finish(start)
        length = _length(task, budget, start)
        stop = _past_blank_frames(task, budget, start, min(start + length, count))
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


def _past_blank_frames(task: Task, budget: Budget, start: int, stop: int) -> int:
    """Extend a run to a frame in which something is known, as far as the memory allows."""
    volume, count = task.volume, task.volume.shape[0]

    def is_blank(frame: int) -> bool:
        return bool(task.mask.frame(frame).missing.full_planes().any())

    if stop == count or not is_blank(stop - 1):
        return stop
    frame_bytes = _ENTRY_BYTES * volume.channels * volume.whole.area
    limit = start + max(budget.fitting(frame_bytes, count - start), 2 * _FEWEST_FRAMES)
    while stop < count and is_blank(stop - 1):
        if stop >= limit:
            problem = f"More frames in a row are wholly missing in {volume.name} than fit in memory"
            if all(map(is_blank, range(start, stop))):
                raise ValueError(f"{problem}. Check the mask, or raise --max-memory.")
            warn(f"{problem}, so they are filled from earlier frames alone. Raise --max-memory.")
            break
        stop += 1
    return stop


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
