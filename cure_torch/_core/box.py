"""A rectangle of pixels, and the operations on rectangles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Box(NamedTuple):
    """A pair of slices. Index with it as `plane[box]` or `batch[..., *box]`.

    Where a method takes a `shape`, that shape ends in a height and a width.
    """

    rows: slice
    columns: slice

    @staticmethod
    def of(top: int, left: int, height: int, width: int) -> "Box":
        return Box(slice(top, top + height), slice(left, left + width))

    @staticmethod
    def whole(shape: Sequence[int]) -> "Box":
        return Box.of(0, 0, shape[-2], shape[-1])

    @staticmethod
    def around(flags: np.ndarray[Any, Any]) -> "Box | None":
        """Return the smallest box that holds the true entries of all planes, if there are any."""
        planes = flags.reshape(-1, *flags.shape[-2:])
        rows = np.flatnonzero(planes.any(2).any(0)).tolist()
        if not rows:
            return None
        columns = np.flatnonzero(planes[:, rows[0] : rows[-1] + 1].any((0, 1))).tolist()
        return Box(slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1))

    @property
    def top(self) -> int:
        return int(self.rows.start)

    @property
    def left(self) -> int:
        return int(self.columns.start)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.top, self.columns.stop - self.left

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    def grown(self, margin: int, shape: Sequence[int]) -> "Box":
        """Add a margin, but stop at the edge of an image of this shape."""
        wider = Box(*(slice(side.start - margin, side.stop + margin) for side in self))
        return wider.overlap(Box.whole(shape))

    def centred(self, shape: Sequence[int], image: Sequence[int]) -> "Box":
        """Return a box of this shape with the same centre, as far as an image's shape allows."""
        top, left = (
            min(max(0, (side.start + side.stop - length) // 2), limit - length)
            for side, length, limit in zip(self, shape, image[-2:], strict=True)
        )
        return Box.of(top, left, *shape)

    def moved(self, down: int, across: int) -> "Box":
        return Box.of(self.top + down, self.left + across, *self.shape)

    def within(self, outer: "Box") -> "Box":
        """Return the same pixels, counted from the corner of another box."""
        return self.moved(-outer.top, -outer.left)

    def shrunk(self, factor: int) -> "Box":
        """Return what the box covers in an image that is `factor` times smaller."""
        return Box(*(slice(side.start // factor, -(-side.stop // factor)) for side in self))

    def enlarged(self, factor: int) -> "Box":
        return Box(*(slice(side.start * factor, side.stop * factor) for side in self))

    def overlap(self, other: "Box") -> "Box":
        pairs = zip(self, other, strict=True)
        return Box(*(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs))

    def cut(self, height: int, width: int) -> "list[Box]":
        """Cut the box into pieces of at most this size, row by row."""
        return [
            Box.of(top, left, height, width).overlap(self)
            for top in range(self.top, self.rows.stop, height)
            for left in range(self.left, self.columns.stop, width)
        ]
