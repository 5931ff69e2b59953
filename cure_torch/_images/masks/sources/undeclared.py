"""Values that nothing marks as missing, but that cannot be measurements, such as -9999."""

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.screening import find_markers, is_class_map, may_hold_marker
from cure_torch._core.volume import Flags, Pixels, Volume, union

_CLASS_SAMPLE = 256  # A square of this side shows whether a map holds classes.
_KEEP = "To use such values as data, pass --nodata nan to cure inpaint."


class Undeclared:
    """Screens the values that no mask source has marked, and says what it finds, once each."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._said: set[str] = set()

    def marks(self, volume: Volume, frame: int, box: Box, marked: Flags | None) -> Flags | None:
        """Return the (C, h, w) entries that must be missing too, or None if there are none."""
        is_numeric = isinstance(volume.dtype, np.dtype) and volume.dtype.kind in "iuf"
        if not is_numeric or self._options.trusts_values:  # A tensor's device would have to wait.
            return None
        is_first = frame == box.top == 0
        if is_first and volume.meaning.measured:
            self._warn_of_classes(volume, box, marked)
        is_picture = volume.dtype.kind == "u" and not volume.meaning.measured
        if (is_picture or volume.dtype.itemsize == 1) and not volume.meaning.valid_range:
            return None
        values = volume.read_frame(frame, box)[: volume.channels]
        is_free = np.broadcast_to(True if marked is None else ~marked, values.shape)
        outside = self._outside_valid_range(volume, values, is_free)
        if not may_hold_marker(values):
            return outside
        is_free = is_free if outside is None else is_free & ~outside
        return union(outside, self._markers(volume, values, is_free))

    def _markers(self, volume: Volume, values: Pixels, is_free: Flags) -> Flags | None:
        free = values[is_free]
        if not (free.size and may_hold_marker(free)):  # The marker was a declared one.
            return None
        markers = find_markers(free)
        for value in markers.certain:
            self._say(
                f"In {volume.name}, {value:.7g} lies far from all other values, so it is taken "
                f"for a missing value. {_KEEP}"
            )
        for value in markers.suspected:
            self._say(
                f"In {volume.name}, {value:.7g} lies far from the other values, but is used as "
                f"data. If it means missing, pass --nodata={value:.10g}, or in Python mask it."
            )
        return is_free & np.isin(values, markers.certain) if markers.certain else None

    def _outside_valid_range(self, volume: Volume, values: Pixels, is_free: Flags) -> Flags | None:
        if volume.meaning.valid_range is None:
            return None
        lowest, highest = volume.meaning.valid_range
        outside = is_free & ((values < lowest) | (values > highest))
        if not outside.any():
            return None
        stated = f"the valid range of {volume.name}, from {lowest:.6g} to {highest:.6g}"
        # The attribute often outlives a change of units. Flags and spikes have few distinct values.
        inside = values[is_free & ~outside]
        if len(np.unique(values[outside])) > max(len(np.unique(inside)), 8):
            self._say(f"Most values lie outside {stated}, so that range is ignored.")
            return None
        self._say(f"Some values lie outside {stated}, so they are taken for missing. {_KEEP}")
        return np.asarray(outside)

    def _warn_of_classes(self, volume: Volume, box: Box, marked: Flags | None) -> None:
        if volume.channels > 1 or volume.meaning.categorical or self._options.categorical:
            return
        step = max(1, min(box.shape) // _CLASS_SAMPLE)
        sample = slice(None, step * _CLASS_SAMPLE, step)
        plane = volume.read_frame(0, box)[0, sample, sample].astype(float)
        if is_class_map(
            plane if marked is None else np.where(marked[0, sample, sample], np.nan, plane)
        ):
            self._say(
                f"The values of {volume.name} look like class codes, but are filled as quantities. "
                "If they are classes, pass --categorical, or in Python categorical=True."
            )

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)
