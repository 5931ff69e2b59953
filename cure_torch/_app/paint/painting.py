"""A painted mask. The page sends only the box around the strokes, as a PNG with transparency."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._core.volume import Flags
from cure_torch._images.io.opening import open_image
from cure_torch._images.io.page import oriented
from cure_torch._images.masks.annotations.annotation import Annotation
from cure_torch._images.masks.annotations.shapes import bitmap
from cure_torch._images.masks.classes import Class
from cure_torch._images.masks.sources import annotated, drawn


class Painting(NamedTuple):
    """The `marks` within a `box` of an image of some `shape`, all as displayed."""

    marks: Flags
    box: Box
    shape: tuple[int, ...]

    @staticmethod
    def from_png(png: bytes, top: int, left: int, shape: tuple[int, ...]) -> "Painting":
        try:
            image = Image.open(io.BytesIO(png), formats=["PNG"])
            box = Box.of(top, left, image.height, image.width)
            fits = box.overlap(Box.whole(shape)) == box
            alpha = np.asarray(image.convert("RGBA").getchannel("A")) if fits else None
        except (OSError, SyntaxError, Image.DecompressionBombError):
            raise ValueError("the request's body must be the mask, as a PNG") from None
        if alpha is None:
            raise ValueError(f"the mask leaves the image, which is {shape[1]} x {shape[0]}")
        return Painting(alpha >= 128, box, shape)

    @staticmethod
    def from_mask(source: Path, mask: Path | Annotation, options: Options) -> "Painting | None":
        """Return what a mask or an annotation marks in an image's first frame, if anything."""
        with open_image(source, options) as image:
            volume = next(iter(image.volumes))
            found = drawn.find(image, mask, options) or annotated.find(image, mask, options)
            stored = found.marks(volume, 0, volume.whole) if found else None
        assert stored is not None
        marks = oriented(np.asarray(stored.any(0)), volume.meaning.orientation)
        box = Box.around(marks)
        return box and Painting(marks[box], box, marks.shape)

    def to_png(self) -> bytes:
        return _png(Image.fromarray(self.marks), transparency=0)

    def as_file(self) -> bytes:
        """Return the mask of the whole image, as `--mask` takes it."""
        whole = np.zeros(self.shape, bool)
        whole[self.box] = self.marks
        return _png(Image.fromarray(whole))

    def as_annotation(self) -> Annotation:
        """Return the same mask in a form that needs no file."""
        shape = bitmap(self.marks, self.box.top, self.box.left, Class(None, None), "")
        return Annotation(Path("the painted mask"), (shape,))


def _png(image: Image.Image, **options: int) -> bytes:
    image.save(file := io.BytesIO(), "PNG", **options)
    return file.getvalue()
