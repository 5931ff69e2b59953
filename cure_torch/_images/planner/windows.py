"""Cuts an image that is too large for the memory into windows, which are filled in turn.

Each window reads what the earlier ones have filled, so a void that two windows share has no step in
it. A void that is wider than a window takes its boundary values from a sketch: a small copy of the
whole image, which is filled first.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.volume import ArrayVolume, Flags, Pixels, Volume
from cure_torch._images.masks.areas import label
from cure_torch._images.masks.sources.declared import Declared
from cure_torch._images.masks.volume_mask import VolumeMask
from cure_torch._images.planner.blocks import Block, Task
from cure_torch._images.planner.budget import Budget

_ENTRY_BYTES = 64  # A window is held several times over, beside the tiles that work on it.
_MARGIN = 256  # The most that a window reads around its core.
# A void that reaches this many pixels in from a window's edge gets that edge from the sketch.
_WIDE = 32
_FRAME = slice(0, 1)


def window_pixels(volume: Volume, budget: Budget) -> int:
    return budget.fitting(_ENTRY_BYTES * volume.shape[1], volume.whole.area)


class RasterWindows:
    """The windows of a volume that has one frame."""

    def __init__(self, task: Task, budget: Budget) -> None:
        self._task, self._volume = task, task.volume
        self._side = max(64, math.isqrt(window_pixels(task.volume, budget)) // 64 * 64)
        self._margin = min(_MARGIN, max(2 * _WIDE, self._side // 4))
        self._step = -(
            -max(task.volume.shape[2:]) // max(256, self._side // 2)
        )  # This is the side of one sketch pixel, in image pixels.

    def blocks(self) -> Iterator[Block]:
        cores = list(self._cores())
        if not cores:
            return
        sketch, limits = self._survey()
        is_sketched = False
        for core in cores:
            block = Block(self._task, _FRAME, core.grown(self._margin, self._volume.shape))
            block.core, block.limits, block.share = core, limits, 1 / len(cores)
            block.mask = block.mask.only(_reaching(block.mask.wanted[0], core.within(block.box)))
            pins = self._pins(block.mask.gaps, block.box)
            if pins.any() and not is_sketched:
                yield self._sketch_block(sketch, limits)
                is_sketched = True
            if pins.any():
                self._pin(block, pins, sketch)

            is_blank = block.mask.missing.all((2, 3), keepdims=True)
            if (block.mask.wanted & is_blank).any():
                warn(
                    "Some gaps were left unfilled, since no pixel is known anywhere near them. A "
                    "larger --max-memory lets the fill look farther."
                )
                block.mask = block.mask.only(~is_blank)
            if block.mask.wanted.any():
                yield block

    def _cores(self) -> Iterator[Box]:
        """Yield boxes that cover the wanted pixels."""
        wanted = self._task.mask.frame(0).wanted
        for box in self._volume.whole.cut(self._side, self._side):
            if found := Box.around(wanted[box]):
                yield found.moved(box.top, box.left)

    def _survey(self) -> tuple[ArrayVolume, tuple[Pixels, ...]]:
        """Return a subsampled copy of the image, and each band's lowest and highest known value."""
        samples, flags, lows, highs = [], [], [], []
        for strip in self._volume.strips():
            colours = self._volume.read(_FRAME, strip)[:, : self._volume.channels]
            missing = self._task.mask.frame(0).missing[strip][None]
            every = np.s_[..., -strip.top % self._step :: self._step, :: self._step]
            samples.append(colours[every].copy())
            flags.append(missing[every].copy())
            known = np.ma.array(colours, mask=np.broadcast_to(missing, colours.shape))
            lows.append(known.min((2, 3), keepdims=True))
            highs.append(known.max((2, 3), keepdims=True))
        limits = np.ma.stack(lows).min(0).filled(0), np.ma.stack(highs).max(0).filled(0)
        meaning = replace(self._volume.meaning, alpha=False)
        return ArrayVolume.of(np.concatenate(samples, 2), meaning, np.concatenate(flags, 2)), limits

    def _sketch_block(self, sketch: Volume, limits: tuple[Pixels, ...]) -> Block:
        """Return the block that fills the whole image at a small size."""
        mask = VolumeMask(sketch, [Declared(Options())], [], [])
        # What a method learns of the sketch does not hold at full size.
        task = Task(sketch, mask, copy(self._task.method), self._task.listener)
        block = Block(task, _FRAME, sketch.whole)
        block.limits, block.share = limits, 0
        return block

    def _pins(self, gaps: Flags, box: Box) -> Flags:
        """Return the entries on a window's edge through which a wide void goes on."""
        pins = np.zeros_like(gaps)
        for axis, side in enumerate(box, start=2):
            lines, line_pins = gaps.swapaxes(0, axis), pins.swapaxes(0, axis)
            if side.start > 0:
                line_pins[0] |= lines[:_WIDE].all(0)
            if side.stop < self._volume.shape[axis]:
                line_pins[-1] |= lines[-_WIDE:].all(0)
        return pins

    def _pin(self, block: Block, pins: Flags, sketch: ArrayVolume) -> None:
        """Make these entries of a block known, with the values of the sketch."""
        from scipy.ndimage import map_coordinates

        order = int(self._task.method.blends_values)
        block.values = block.values.copy()
        for band, sketched in enumerate(sketch.values[0]):
            y, x = np.nonzero(pins[0, band % pins.shape[1]])
            at = np.stack([block.box.top + y, block.box.left + x]) / self._step
            values = map_coordinates(sketched.astype(float), at, order=order, mode="nearest")
            block.values[0, band, y, x] = values
        block.mask = block.mask.after(pins)


def _reaching(wanted: Flags, core: Box) -> Flags:
    """Return the voids that reach into the core. The others are left to their own windows."""
    numbers, count = label(np.any(wanted, axis=0))
    reaches = np.zeros(count + 1, bool)
    reaches[numbers[core]] = True
    return reaches[numbers]
