"""What the image itself says is missing: NaN, its own mask, no-data values and transparency."""

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Pixels, Volume, union
from cure_torch._images.masks.mask import Mask
from cure_torch._images.masks.source import MaskSource

_ROUNDING = 5e-6  # A float's no-data value is often written with six digits.
_HUGE, _HUGE_ROUNDING = 1e30, 1e-2  # One near the type's limit may have three, as -3.4e38 has.

NoData = float | tuple[float, ...]  # A value, or a colour.


class Declared(MaskSource):
    def __init__(self, options: Options) -> None:
        self._options = options

    def can_mark(self, volume: Volume) -> bool:
        if self._options.nodata_values and volume.meaning.colour == "yuv":
            raise ValueError(
                "This video does not store red, green and blue, so --nodata cannot name a colour "
                "in it. Please use --mask."
            )
        is_asked = self._options.fill_transparent or bool(self._nodata(volume))
        return is_asked or volume.has_own_mask or volume.dtype.kind == "f"

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags | None:
        found = [volume.invalid(frame, box)]
        if nodata := self._nodata(volume):
            colours = volume.read_frame(frame, box)[: volume.channels]
            found += [_reads_as(colours, value, volume) for value in nodata]
        if self._options.fill_transparent and volume.meaning.alpha:
            found.append(volume.read_frame(frame, box)[-1:] == 0)
        return union(*found)

    def unmark(self, volume: Volume, values: Pixels, mask: Mask[Flags]) -> None:
        """Make filled pixels opaque, and nudge any that equal a no-data value off it."""
        if self._options.fill_transparent and volume.meaning.alpha:
            values[:, -1][mask.gaps.any(1)] = volume.meaning.peak
        if not (nodata := self._nodata(volume)) or values.dtype == bool:
            return
        colours = values[:, : volume.channels]
        ceiling = _HUGE if values.dtype.kind == "f" else volume.meaning.peak
        is_upwards = max(map(np.max, nodata)) < ceiling
        for value in sorted(nodata, key=np.max, reverse=not is_upwards):
            clashes = mask.wanted & _reads_as(colours, value, volume)
            if clashes.any():
                step = _least_step(float(np.abs(value).max()), values.dtype)
                moved = np.reshape(value, (-1, 1, 1)) + (step if is_upwards else -step)
                np.copyto(colours, moved, "unsafe", clashes)

    def _nodata(self, volume: Volume) -> list[NoData]:
        values = [*self._options.nodata, volume.meaning.nodata]
        return [value for value in values if value is not None and np.isfinite(value).all()]


class Footprint(MaskSource):
    """The transparent pixels of a map, which lie outside what was measured."""

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags | None:
        if volume.meaning.measured and volume.meaning.alpha:
            return np.asarray(volume.read_frame(frame, box)[-1:] == 0)
        return None


def _reads_as(colours: Pixels, value: NoData, volume: Volume) -> Flags:
    """Return which of (..., C, h, w) entries, or which whole pixels, are this no-data."""
    if isinstance(value, tuple):
        return np.asarray((colours == np.reshape(value, (-1, 1, 1))).all(-3, keepdims=True))
    if colours.dtype.kind != "f":
        blank = colours == value
    elif abs(value) > _HUGE or value != round(value):
        slack = abs(value) * (_HUGE_ROUNDING if abs(value) > _HUGE else _ROUNDING)
        blank = (colours >= np.float64(value - slack)) & (colours <= np.float64(value + slack))
    else:
        with np.errstate(over="ignore"):
            blank = colours == colours.dtype.type(value)
    # Pure red is not blank, but a gap in one band of a measurement is a gap.
    meaning = volume.meaning
    is_quantity = meaning.colour == "bands" or colours.dtype.kind in "if"
    by_band = meaning.measured or value == meaning.nodata or (is_quantity and value != 0)
    return np.asarray(blank if by_band else blank.all(-3, keepdims=True))


def _least_step(size: float, dtype: np.dtype) -> float:
    if dtype.kind != "f":
        return 1
    limits = np.finfo(dtype)
    return max(size * max(4 * _ROUNDING, 2 * float(limits.eps)), float(limits.tiny))
