"""The mask of a whole volume. It is made a frame at a time, as the planner asks for it."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._core.volume import Flags, Values, Volume, union
from cure_torch._images.masks.bits import Bits
from cure_torch._images.masks.mask import Mask
from cure_torch._images.masks.source import MaskSource
from cure_torch._images.masks.sources.undeclared import Undeclared

Rule = Callable[[Mask[Bits], Volume], None]  # It changes the mask of one frame in place.


class VolumeMask:
    """What the sources mark in a volume, once the rules have changed it.

    sources: They mark the gaps.
    ignoring: They mark what is neither used nor filled.
    undeclared: It looks at the values that none of those marks.

    Attributes:
        gap_pixels: How many pixels have a gap, in the frames so far.
        blank_planes: The names of the images and bands that are left since nothing is known.
        has_missing: Whether anything in them is missing, though it may be left so.
        observer: It gets the number and the wanted entries of each frame, before any is filled.
    """

    def __init__(
        self,
        volume: Volume,
        sources: Sequence[MaskSource],
        ignoring: Sequence[MaskSource],
        rules: Sequence[Rule],
        undeclared: Undeclared | None = None,
    ) -> None:
        self._volume, self._sources, self._ignoring, self._rules = volume, sources, ignoring, rules
        self._undeclared = undeclared
        self._frames: dict[int, Mask[Bits]] = {}
        self.observer: Callable[[int, Bits], None] = lambda frame, wanted: None
        self.gap_pixels = 0
        self.blank_planes: list[str] = []
        self.has_missing = False

    def frame(self, number: int) -> Mask[Bits]:
        if number not in self._frames:
            self._frames[number] = self._make(number)
        return self._frames[number]

    def read(self, frames: slice, box: Box) -> Mask[Flags]:
        """Return a part as (T, C, h, w), or as (T, 1, h, w) if the channels agree."""
        masks = [self.frame(number)[box] for number in range(frames.start, frames.stop)]
        missing = np.stack(np.broadcast_arrays(*(mask.missing for mask in masks)))
        wanted = np.stack(np.broadcast_arrays(*(mask.wanted for mask in masks)))
        mask = Mask(missing, wanted)
        if missing.shape[1] > 1 and _channels_agree(missing) and _channels_agree(wanted):
            return mask[:, :1].map(np.ascontiguousarray)
        return mask

    def wants(self, frames: slice) -> bool:
        """Return whether any entry of these frames is wanted."""
        masks = [self.frame(number) for number in range(frames.start, frames.stop)]
        return any(mask.wanted.any() for mask in masks)

    def mark_done(self, frames: slice, box: Box, done: Flags) -> None:
        for number, frame_done in enumerate(done, start=frames.start):
            bits = self.frame(number)
            left = bits[box].after(frame_done)
            bits.missing[box], bits.wanted[box] = left.missing, left.wanted

    def unmark(self, values: Values, mask: Mask[Flags]) -> None:
        """Change new values in place, so that no source would take them for missing again."""
        for source in self._sources:
            source.unmark(self._volume, values, mask)

    def unused(self) -> list[str]:
        """Return a sentence for each thing that a source was given, and that has marked nothing."""
        return [sentence for source in self._sources for sentence in source.unused()]

    def finish(self, stop: int) -> None:
        """Forget the frames before `stop`."""
        self._frames = {number: bits for number, bits in self._frames.items() if number >= stop}

    def _make(self, number: int) -> Mask[Bits]:
        volume, mask = self._volume, None
        for strip in volume.strips():
            marked = self._marks(self._sources, number, strip)
            ignored = self._marks(self._ignoring, number, strip)
            if self._undeclared:
                found = self._undeclared.marks(volume, number, strip, marked | ignored)
                marked = marked if found is None else marked | found
            shape = max(len(marked), len(ignored)), *volume.shape[2:]
            mask = mask or Mask(Bits(*shape), Bits(*shape))
            if mask.missing.shape[0] < shape[0]:  # The channels agreed until this strip.
                mask = mask.map(lambda bits: bits.repeated(volume.channels))
            mask.missing[strip] = marked | ignored
            mask.wanted[strip] = marked & ~ignored
        assert mask is not None  # No volume is empty.
        for rule in self._rules:
            rule(mask, volume)
        if volume.may_stay_blank and not volume.is_stack:
            self._leave_blank_planes(mask)
        self.gap_pixels += mask.gaps.count_pixels()
        self.has_missing |= mask.missing.any()
        self.observer(number, mask.wanted)
        return mask

    def _leave_blank_planes(self, mask: Mask[Bits]) -> None:
        is_blank, name = mask.missing.full_planes(), self._volume.name
        if not (is_blank.any() and mask.gaps.any()):
            return
        mask.wanted.clear_planes(is_blank)
        if is_blank.all():
            self.blank_planes.append(name)
        else:
            self.blank_planes += [f"band {band + 1} of {name}" for band in np.flatnonzero(is_blank)]

    def _marks(self, sources: Sequence[MaskSource], number: int, box: Box) -> Flags:
        marks = union(*(source.marks(self._volume, number, box) for source in sources))
        return np.zeros((1, *box.shape), bool) if marks is None else marks


def report_blank_planes(masks: Iterable[VolumeMask], is_unchanged: bool) -> None:
    """Warn of each plane that had no known value, or raise if nothing else was filled either."""
    names = [name for mask in masks for name in mask.blank_planes]
    if names and is_unchanged:
        raise ValueError(
            f"There is no known pixel in {', '.join(names)}: every pixel is masked or no-data. "
            "In a mask, white means missing."
        )
    for name in names:
        warn(f"Nothing is known in {name}, so it is left unchanged.")


def _channels_agree(flags: Flags) -> bool:
    return bool((flags == flags[:, :1]).all())
