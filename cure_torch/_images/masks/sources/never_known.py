"""What is missing on every date of a series, as land is in a map of the sea."""

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._core.volume import Flags, Volume
from cure_torch._images.masks.bits import Bits
from cure_torch._images.masks.source import MaskSource


class NeverKnown(MaskSource):
    """Marks the pixels that no date has. It reads the series at most once."""

    def __init__(self) -> None:
        self._found: dict[Volume, Bits] = {}

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags | None:
        if not volume.meaning.is_series:
            return None
        if volume not in self._found:
            self._found[volume] = never = find_never_known(volume)
            warn_of_never_known(volume.name, never.count_pixels() / volume.whole.area)
        return self._found[volume][box]


def find_never_known(volume: Volume) -> Bits:
    """Return the entries that are missing in every frame."""
    never = Bits(*volume.shape[1:])
    for strip in volume.strips():
        flags = np.ones((volume.channels, *strip.shape), bool)
        for frame in range(volume.shape[0]):
            invalid = volume.invalid(frame, strip)
            flags &= False if invalid is None else invalid
            if not flags.any():
                break
        never[strip] = flags
    return never


def warn_of_never_known(name: str, share: float) -> None:
    if share:
        warn(f"{share:.0%} of {name} is missing on every date, and stays missing.")
