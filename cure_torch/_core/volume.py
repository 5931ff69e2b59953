"""The volume: every image, video or grid as a (T, C, H, W) array that is accessed by box."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from cure_torch._core.box import Box

Values = Any  # An array or a tensor.
Pixels = NDArray[Any]
Flags = NDArray[np.bool_]
Colour = Literal["grey", "rgb", "cmyk", "yuv", "bands", "unstated"]

_STRIP_ENTRIES = 1 << 23  # A strip of floats and the labels of its areas take some 100 MB.


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """What a file or a container says about its values.

    colour: What the channels are.
    peak: The value of full intensity.
    alpha: The last channel is alpha.
    lossy: The encoding has changed the values.
    orientation: The EXIF orientation, by which a viewer turns the stored pixels.
    nodata: The value that marks a missing entry, or the colour that marks a missing pixel.
    measured: They are measurements whatever they look like, as those of a map are.
    categorical: They are classes.
    wraps: The last column adjoins the first, as on a map of the globe.
    is_series: The frames are dates, and what none of them shows is not there to be measured.
    downwards: If the frames are depths, 1 if the later ones lie deeper, and -1 if they lie higher.
    valid_range: The lowest and the highest value that can be a measurement.
    in_degrees: If its unit is the degree, the names of its quantity, which may be a direction.
    """

    colour: Colour = "unstated"
    peak: float = 1
    alpha: bool = False
    lossy: bool = False
    orientation: int = 1
    nodata: float | tuple[float, ...] | None = None
    measured: bool = False
    categorical: bool = False
    wraps: bool = False
    is_series: bool = False
    downwards: int = 0
    valid_range: tuple[float, float] | None = None
    in_degrees: str = ""


@dataclass(kw_only=True, eq=False)
class Volume(ABC):
    """An array of frames, channels, rows and columns, which may be in memory or in a file.

    name: The name by which messages refer to it.
    is_stack: The frames resemble their neighbours. Otherwise each is an image of its own.
    is_chunked: A part of a frame can be read without the rest, so a frame may exceed the memory.
    has_own_mask: `invalid` can mark entries, even if they are integers.
    may_stay_blank: An image or band with no known value is left as it is, and is no error.
    scale: For a reduced copy of an image, its share of that image's pixels.
    """

    shape: tuple[int, ...]
    dtype: Any
    meaning: Meaning
    name: str = "the image"
    is_stack: bool = False
    is_chunked: bool = False
    has_own_mask: bool = False
    may_stay_blank: bool = True
    scale: float = 1

    @abstractmethod
    def read(self, frames: slice, box: Box) -> Values:
        """Return all channels of a part. The caller must not change them."""

    @abstractmethod
    def write(self, frames: slice, box: Box, values: Values, changed: Flags) -> None:
        """Replace a part. The `changed` entries are the new ones, and are no longer invalid."""

    def invalid(self, frame: int, box: Box) -> Flags | None:
        """Return the (C, h, w) or (1, h, w) entries that the storage itself marks as missing."""
        if self.dtype.kind != "f":
            return None
        return np.asarray(~np.isfinite(self.read_frame(frame, box)[: self.channels]))

    def finish(self, stop: int) -> None:  # noqa: B027
        """Declare that no frame before `stop` is used again, so that a stream may drop them."""

    def affected_by(self, changed: Flags) -> Flags:
        """Return the entries of a strip that may read differently once these are written."""
        return changed

    def read_frame(self, frame: int, box: Box) -> Values:
        return self.read(slice(frame, frame + 1), box)[0]

    @property
    def channels(self) -> int:
        """The number of channels other than alpha."""
        return self.shape[1] - self.meaning.alpha

    @property
    def whole(self) -> Box:
        return Box.whole(self.shape)

    def strips(self) -> list[Box]:
        """Return boxes of the full width, in which a frame can be read in bounded memory."""
        _, channels, height, width = self.shape
        if self.is_chunked:
            fitting = max(1, _STRIP_ENTRIES // (channels * width))
            height = 2 ** (fitting.bit_length() - 1)  # A power of two, as the tiles of files are.
        return self.whole.cut(height, width)


@dataclass(kw_only=True, eq=False)
class ArrayVolume(Volume):
    """A volume in memory, which is changed in place.

    values: An array or a tensor.
    masked: Its own mask, if it has one.
    """

    values: Values
    masked: Flags | None = None

    @classmethod
    def of(cls, values: Values, meaning: Meaning, masked: Flags | None = None, **more: Any) -> Self:
        form = {"shape": tuple(values.shape), "dtype": values.dtype, "meaning": meaning}
        return cls(values=values, masked=masked, has_own_mask=masked is not None, **form, **more)

    def read(self, frames: slice, box: Box) -> Values:
        return self.values[frames, :, *box]

    def write(self, frames: slice, box: Box, values: Values, changed: Flags) -> None:
        self.values[frames, :, *box] = values
        if self.masked is not None:
            self.masked[frames, :, *box] &= ~changed

    def invalid(self, frame: int, box: Box) -> Flags | None:
        masked = None if self.masked is None else self.masked[frame, :, *box]
        return union(super().invalid(frame, box), masked)


def union(*flags: Flags | None) -> Flags | None:
    """Return what any of these marks, or None if all are None."""
    given = [marks for marks in flags if marks is not None]
    return functools.reduce(np.logical_or, given) if given else None
