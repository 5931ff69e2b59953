"""Cuts a batch or a stack into parts, runs the engine on each, and paints the canvas."""

import torch
from torch import Tensor

from cure_torch._core.progress import Advance, share_of
from cure_torch._images.engine import Engine
from cure_torch._images.layout import Canvas
from cure_torch._images.levels import measure_levels, shared_levels
from cure_torch._images.methods.exemplar import holes as exemplar_holes
from cure_torch._images.regions import Box, bounding_box, grow, sides, union
from cure_torch._images.tiles import MARGIN
from cure_torch._streaming import stream, window_length

_LARGE_IMAGE = 1 << 20  # Pixels.


def fill_images(
    canvas: Canvas,
    missing: Tensor,
    wanted: Tensor,
    engine: Engine,
    device: torch.device,
    advance: Advance,
) -> None:
    """Small images go together and whole. A large one goes alone, cropped to what it needs."""
    batch, same_masks = canvas.batch.to(device), wanted is missing
    missing = missing.to(device)
    wanted = missing if same_masks else wanted.to(device)
    levels = measure_levels(batch, missing, wanted)

    count, _, height, width = batch.shape
    parts = [(slice(0, count), (slice(0, height), slice(0, width)))]
    if height * width > _LARGE_IMAGE:
        parts = []
        for item in range(count):
            one = slice(item, item + 1)
            if box := _crop(missing[one], wanted[one], engine):
                parts.append((one, box))
    for items, box in parts:
        part = items, slice(None), *box
        own_missing = missing[part].contiguous()
        own_wanted = own_missing if same_masks else wanted[part].contiguous()
        own_advance = share_of(advance, 1 / len(parts))
        own_engine = engine.for_images(items)
        filled = own_engine(batch[part], own_missing, own_wanted, levels.of(items), own_advance)
        canvas.merge(items, box, filled, own_wanted)


def fill_frames(
    canvas: Canvas,
    missing: Tensor,
    wanted: Tensor,
    engine: Engine,
    device: torch.device,
    advance: Advance,
) -> None:
    """A stack goes a window at a time, and no more of it is on the device."""

    def fill_window(numbers: list[int], part: slice) -> list[int]:
        window = slice(numbers[0], numbers[-1] + 1)
        frames = canvas.read(window).to(device)
        own_missing, own_wanted = (x[window].to(device, copy=True) for x in (missing, wanted))
        finished = slice(0, part.start)
        own_missing[finished].logical_and_(~own_wanted[finished])
        own_wanted[finished].zero_()
        if box := _crop(own_missing, own_wanted, engine):
            levels = shared_levels(frames, own_missing, own_wanted)
            frames, own_missing, own_wanted = (
                x[..., box[0], box[1]].contiguous() for x in (frames, own_missing, own_wanted)
            )
            own_advance = share_of(advance, len(numbers[part]) / len(missing))
            filled = engine(frames, own_missing, own_wanted, levels, own_advance)
            items = slice(window.start + part.start, window.start + part.stop)
            canvas.merge(items, box, filled[part], own_wanted[part])
        return numbers[part]

    is_blank = missing.all((2, 3)).any(1).tolist()
    length = window_length(canvas.batch[0].numel(), engine.max_memory)
    for _ in stream(range(len(missing)), length, fill_window, is_blank.__getitem__):
        pass


def _crop(missing: Tensor, wanted: Tensor, engine: Engine) -> Box | None:
    """The box that filling the wanted entries reads, if there are any."""
    gaps = bounding_box(union(wanted))
    if gaps is None:
        return None
    # Both coarse levels and sources of texture lie farther out, the wider a hole is.
    narrowest = min(sides(gaps))
    margin = MARGIN + narrowest
    if engine.method == "exemplar" and narrowest >= exemplar_holes.LEAST_WIDTH:
        margin = exemplar_holes.context(narrowest)
    rows, columns = grow(gaps, margin, missing.shape)
    if missing[..., rows, columns].all((0, 2, 3)).any():  # All round it is ignored.
        return slice(0, missing.shape[2]), slice(0, missing.shape[3])
    return rows, columns
