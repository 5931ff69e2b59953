"""A decoded frame, read and changed by box.

Planar frames stay in their own colour space, so that only the encoding changes known pixels.
"""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.volume import Colour, Meaning, Pixels
from cure_torch._images.io.page import Page, peak_of

_PLANAR = re.compile(r"(yuvj?a?4[24][024]p|gray)(\d+le)?")
# EXIF's orientation, by the signs of the four entries of a display matrix that turn and mirror.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


class Frame:
    """One decoded frame. `picture` is PyAV's frame, which keeps its timestamps and side data."""

    def __init__(self, picture: Any) -> None:
        self.picture = picture
        self._original: Any = None  # The decoded frame, once `picture` is its conversion to RGB.
        self._is_planar = _PLANAR.fullmatch(picture.format.name) is not None
        self._bits, self._alpha = depth(picture.format), has_alpha(picture.format)
        self.dtype = np.dtype(np.uint8 if self._bits <= 8 else "<u2")
        channels = len(picture.planes) if self._is_planar else 3 + self._alpha
        self.shape = channels, picture.height, picture.width

    @property
    def meaning(self) -> Meaning:
        planar: Colour = "yuv" if self.shape[0] > 1 else "grey"
        matrix = display_matrix(self.picture) or [1, 0, 0, 0, 1]
        signs: Any = tuple(np.sign([matrix[at] for at in (0, 1, 3, 4)]).tolist())
        return Meaning(
            colour=planar if self._is_planar else "rgb",
            peak=2**self._bits - 1 if self._is_planar else peak_of(self.dtype),
            alpha=self._alpha,
            orientation=_ORIENTATIONS.get(signs, 1),
        )

    def read(self, box: Box) -> Pixels:
        """Return (C, h, w) values, with the colour at full size."""
        even = self._even(box)
        planes = []
        for plane in self._planes:
            down, across = self._steps(plane)
            part = plane[_stored(even, down, across)]
            planes.append(part.repeat(down, 0).repeat(across, 1)[box.within(even)])
        return np.stack(planes)

    def write(self, box: Box, values: Pixels) -> None:
        even = self._even(box)
        merged = self.read(even)
        merged[:, *box.within(even)] = values
        for plane, channel in zip(self._planes, merged, strict=True):
            steps = self._steps(plane)
            for axis in np.flatnonzero(np.equal(steps, 2)):
                first = np.arange(0, channel.shape[axis], 2)
                second = np.minimum(first + 1, channel.shape[axis] - 1)
                channel = (
                    channel.take(first, axis).astype(np.uint32) + channel.take(second, axis)
                ) // 2
            plane[_stored(even, *steps)] = channel

    def finished(self) -> Any:
        """Return the picture to encode. What has not changed keeps its stored values."""
        if self._original is None:
            return self.picture
        original, name = self._original, self._original.format.name
        if original.format.has_palette or original.format.is_bayer:
            return self.picture
        # Converting to RGB and back is not exact, so only what the fill has altered is taken.
        altered = self.picture.reformat(format=name)
        unaltered = original.reformat(format=self.picture.format.name).reformat(format=name)
        word = "u1" if self._bits == 8 else "u2"
        original.make_writable()
        for planes in zip(original.planes, altered.planes, unaltered.planes, strict=True):
            rows = [np.frombuffer(plane, word).reshape(plane.height, -1) for plane in planes]
            width = min(part.shape[1] for part in rows)
            old, new, same = (part[:, :width] for part in rows)
            np.copyto(old, new, where=new != same)
        return original

    def as_page(self, lossy: bool) -> Page:
        """Return the frame as the picture that a player shows."""
        meaning = self.meaning
        colour: Colour
        if meaning.colour == "grey":
            pixels, colour, peak = self._planes[0][..., None], meaning.colour, meaning.peak
        else:
            pixels = self.picture.to_ndarray(format="rgba" if self._alpha else "rgb24")
            colour, peak = "rgb", 255
        page = Page(pixels, colour=colour, peak=peak, alpha=self._alpha, lossy=lossy)
        return replace(page, orientation=meaning.orientation)

    @cached_property
    def _planes(self) -> list[Pixels]:
        """Views of the frame's memory, once that is its own and not the decoder's."""
        if not self._is_planar:
            names = ("rgb24", "rgba") if self._bits <= 8 else ("rgb48le", "rgba64le")
            if self.picture.format.name != names[self._alpha]:
                self._original = self.picture
                self.picture = self.picture.reformat(format=names[self._alpha])
        self.picture.make_writable()
        stored = self.picture.planes
        rows = [np.frombuffer(plane, self.dtype).reshape(plane.height, -1) for plane in stored]
        if self._is_planar:
            return [
                plane_rows[:, : plane.width] for plane_rows, plane in zip(rows, stored, strict=True)
            ]
        channels, _, width = self.shape
        return [rows[0][:, channel : channels * width : channels] for channel in range(channels)]

    def _steps(self, plane: Pixels) -> tuple[int, int]:
        """Return how a plane is subsampled down and across. Colour is often stored at half size."""
        return 1 + (plane.shape[0] < self.shape[1]), 1 + (plane.shape[1] < self.shape[2])

    def _even(self, box: Box) -> Box:
        return box.shrunk(2).enlarged(2).overlap(Box.whole(self.shape))


def _stored(box: Box, down: int, across: int) -> Box:
    return Box(box.shrunk(down).rows, box.shrunk(across).columns)


def depth(pixel_format: Any) -> int:
    return int(pixel_format.components[0].bits)


def is_subsampled(pixel_format: Any) -> bool:
    return bool(pixel_format.chroma_width(4) < 4 or pixel_format.chroma_height(4) < 4)


def has_alpha(pixel_format: Any) -> bool:
    return any(component.is_alpha for component in pixel_format.components)


def side_data(picture: Any) -> dict[str, bytes]:
    return {kind.name: bytes(data) for kind, data in picture.side_data.items()}


def display_matrix(picture: Any) -> list[int] | None:
    matrix = side_data(picture).get("DISPLAYMATRIX")
    return np.frombuffer(matrix, np.int32).tolist() if matrix else None
