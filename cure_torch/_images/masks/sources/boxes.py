"""Rectangles from `--box`, on the image as displayed, and in a video for a span of time."""

import math

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Volume
from cure_torch._images.io.image_file import ImageFile
from cure_torch._images.io.page import oriented
from cure_torch._images.masks.source import Marking, MaskSource

_EARLY = 1e-3  # Matroska rounds the times of frames to milliseconds.


def find(image: ImageFile, mask: Marking | None, options: Options) -> MaskSource | None:
    return Boxes(image, options.box) if options.box else None


class Boxes(MaskSource):
    """Marks rectangles: X, Y, W and H in pixels, and optionally START and END in seconds."""

    def __init__(self, image: ImageFile, boxes: tuple[tuple[float, ...], ...]) -> None:
        self._image, self._boxes = image, boxes
        if image.times is None and any(len(box) > 4 for box in boxes):
            raise ValueError(
                f"A --box has a span of time, but {self._image.path} is not a video. Give only "
                "X,Y,W,H."
            )

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags:
        marks = np.zeros((1, *box.shape), bool)
        for x, y, width, height, *span in self._boxes:
            time = self._image.times[frame] + _EARLY if self._image.times else 0
            if not span or span[0] <= time < span[1]:
                rectangle = self._stored(volume, x, y, width, height).overlap(box)
                if min(rectangle.shape) > 0:
                    marks[0][rectangle.within(box)] = True
        return marks

    def unused(self) -> list[str]:
        times = np.add(self._image.times or (), _EARLY)
        return [
            f"No frame lies within the span of the --box from {span[0]:g} to {span[1]:g} seconds, "
            f"so that box is not used. The last frame is at {times[-1] - _EARLY:.3g} seconds."
            for span in (box[4:] for box in self._boxes)
            if span and not ((span[0] <= times) & (times < span[1])).any()
        ]

    def _stored(self, volume: Volume, x: float, y: float, width: float, height: float) -> Box:
        """Return the stored pixels of a displayed rectangle."""
        orientation, factor = volume.meaning.orientation, math.sqrt(volume.scale)
        indices = np.broadcast_arrays(*np.ogrid[volume.whole])
        rows = slice(math.floor(y * factor), math.ceil((y + height) * factor))
        columns = slice(math.floor(x * factor), math.ceil((x + width) * factor))
        sides = []
        for displayed in (oriented(axis_indices, orientation) for axis_indices in indices):
            if not (inside := displayed[rows, columns]).size:
                raise ValueError(
                    f"The --box at {x:g},{y:g} lies outside {self._image.path}, which is "
                    f"{displayed.shape[1]} x {displayed.shape[0]} pixels."
                )
            first, last = sorted((int(inside[0, 0]), int(inside[-1, -1])))
            sides.append(slice(first, last + 1))
        return Box(*sides)
