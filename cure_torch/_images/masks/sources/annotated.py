"""The shapes of an annotation, in the coordinates of the image as displayed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Volume
from cure_torch._images.io.image_file import ImageFile
from cure_torch._images.io.page import oriented
from cure_torch._images.masks.annotations.annotation import Annotation, at
from cure_torch._images.masks.annotations.drawing import draw, outside
from cure_torch._images.masks.annotations.maps import map_to_pixels
from cure_torch._images.masks.scaling import is_smaller_copy, shrink
from cure_torch._images.masks.source import Marking, MaskSource, each_of


def find(image: ImageFile, mask: Marking | None, options: Options) -> MaskSource | None:
    annotations = [marking for marking in each_of(mask) if isinstance(marking, Annotation)]
    return Annotated(image, annotations, options.invert_mask) if annotations else None


class Annotated(MaskSource):
    """Marks the shapes of one annotation in all frames, or of one annotation for each frame."""

    def __init__(
        self, image: ImageFile, annotations: Sequence[Annotation], is_inverted: bool
    ) -> None:
        self._image, self._annotations, self._is_inverted = image, annotations, is_inverted
        self._outside: dict[Annotation, list[str]] = {}

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags:
        annotation = self._annotations[frame % len(self._annotations)]
        if not annotation.shapes:
            marks = np.zeros(box.shape, bool)
        elif volume.scale == 1:
            marks = self._draw(annotation, volume, box)
        else:
            full = self._original_of(volume)
            marks = shrink(self._draw(annotation, full, full.whole), volume.shape[2:])[box]
        return (marks ^ self._is_inverted)[None]

    def unused(self) -> list[str]:
        return [
            f"In {annotation.path}, {places[0]} lies outside the image, so it is not used."
            + f" So do {len(places) - 1} more shapes." * (len(places) > 1)
            for annotation, places in self._outside.items()
            if places
        ]

    def _draw(self, annotation: Annotation, volume: Volume, box: Box) -> Flags:
        if annotation.units == "map":
            placings = map_to_pixels(annotation, self._image)
            return np.any([draw(annotation.shapes, to_pixels, box) for to_pixels in placings], 0)
        orientation, shape, size = self._frame_of(annotation, volume)
        to_pixels = partial(np.multiply, np.divide(shape, size)[::-1])
        if annotation not in self._outside:
            self._outside[annotation] = outside(annotation.shapes, to_pixels, shape)
        with at(str(annotation.path)):
            if orientation == 1:
                return draw(annotation.shapes, to_pixels, box)
            marks = draw(annotation.shapes, to_pixels, Box.whole(shape))
        return oriented(marks, orientation, back=True)[box]

    def _frame_of(
        self, annotation: Annotation, volume: Volume
    ) -> tuple[int, tuple[int, ...], tuple[int, ...]]:
        """Return how the image was turned when it was annotated, and its shape then.

        The shape comes twice: in pixels, and in the annotation's units.
        """
        orientation, stored = volume.meaning.orientation, volume.shape[2:]
        displayed = stored if orientation < 5 else stored[::-1]
        size = (1, 1) if annotation.units == "shares" else annotation.size
        if size is None or annotation.units == "shares":
            return orientation, displayed, size or displayed
        for turn, shape in ((orientation, displayed), (1, stored)):
            if size == shape:
                return turn, shape, size
            if is_smaller_copy(size, shape):
                warn(
                    f"The annotation is for {size[1]} x {size[0]} pixels, so it is enlarged to "
                    "fit the image."
                )
                return turn, shape, size
        raise ValueError(
            f"{annotation.path} states a size of {size[1]} x {size[0]} pixels, but "
            f"{self._image.path} is {displayed[1]} x {displayed[0]}. Check that they belong "
            "together."
        )

    def _original_of(self, copy: Volume) -> Volume:
        volumes = list(self._image.volumes)
        return next(
            volume for volume in reversed(volumes[: volumes.index(copy)]) if volume.scale == 1
        )
