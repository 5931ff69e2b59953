"""What is not there to be measured: land in a map of the sea, and all that lies below its floor."""

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import silence, warn
from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Pixels, Volume, union
from cure_torch._images.masks.source import MaskSource
from cure_torch._images.masks.sources.declared import Declared
from cure_torch._images.masks.sources.undeclared import Undeclared


class NeverKnown(MaskSource):
    """Marks the pixels that no date has, or that no deeper level has. It reads a volume once."""

    def __init__(self, options: Options) -> None:
        self._declared, self._undeclared = Declared(options), Undeclared(options)
        self._reaches: dict[Volume, Pixels] = {}

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags | None:
        if not volume.meaning.is_series:
            return None
        count, downwards = volume.shape[0], volume.meaning.downwards
        if volume not in self._reaches:
            reach = self._reaches[volume] = self._reach(volume)
            warn_of_never_known(volume, 1 - reach.mean() / (count if downwards else 1))
        level = range(count)[::downwards].index(frame) if downwards else 0
        return np.asarray(self._reaches[volume][:, *box] <= level)

    def missing(self, volume: Volume, frame: int, box: Box) -> Flags:
        """Return the (C, h, w) entries of a frame that hold no measurement."""
        declared = self._declared.marks(volume, frame, box)
        with silence():
            marks = union(declared, self._undeclared.marks(volume, frame, box, declared))
        return np.broadcast_to(False if marks is None else marks, (volume.channels, *box.shape))

    def _reach(self, volume: Volume) -> Pixels:
        """Return down to how many levels each entry is measured. For dates, that is 0 or 1."""
        count, downwards = volume.shape[0], volume.meaning.downwards
        reach = np.zeros(volume.shape[1:], np.min_scalar_type(count if downwards else 1))
        for strip in volume.strips():
            part = reach[:, *strip]
            for level, frame in enumerate(range(count)[:: downwards or 1], start=1):
                part[~self.missing(volume, frame, strip)] = level if downwards else 1
                if not downwards and part.all():
                    break
        return reach


def warn_of_never_known(volume: Volume, share: float) -> None:
    if share and volume.meaning.downwards:
        warn(
            f"{share:.0%} of {volume.name} has no value at any deeper level, so it is taken for "
            "land or the sea floor, and stays missing. To say what stays, pass --ignore-mask."
        )
    elif share:
        warn(f"{share:.0%} of {volume.name} is missing on every date, and stays missing.")
