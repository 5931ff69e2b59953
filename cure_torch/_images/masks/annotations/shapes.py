"""The few kinds of shape into which all formats are read."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from cure_torch._core.volume import Flags, Pixels
from cure_torch._images.masks.annotations import run_lengths
from cure_torch._images.masks.classes import Class

_DISC_CORNERS = 48  # The outline is then within 0.2% of the radius.


class Shape(NamedTuple):
    """A shape, with its numbers packed, since a file may hold millions.

    parts: For a box, its two corners. For a polygon, its outline and then those of its holes.
        For a line, its points. For a bitmap, its box and then its compressed run lengths.
    place: Where it stands in its file, for messages.
    """

    kind: Literal["box", "polygon", "line", "bitmap"]
    parts: tuple[bytes, ...]
    label: Class
    place: str

    def points(self, part: int = 0) -> Pixels:
        """Return a part as rows of x and y."""
        return np.frombuffer(self.parts[part]).reshape(-1, 2)


def pack(numbers: Sequence[float]) -> bytes:
    """Pack x, y, x, y and so on."""
    if len(numbers) % 2:
        raise ValueError(f"it has {len(numbers)} coordinates, which do not make pairs")
    if not math.isfinite(sum(numbers)):
        raise ValueError("its coordinates must be finite")
    return struct.pack(f"{len(numbers)}d", *numbers)


def pack_points(points: Iterable[Sequence[float]]) -> bytes:
    """Pack the x and y of each point, and drop any height."""
    return pack([number for x, y, *_ in points for number in (x, y)])


def box(corners: Sequence[float], label: Class, place: str) -> Shape:
    """`corners` are left, top, right and bottom."""
    left, top, right, bottom = corners
    if right < left or bottom < top:
        raise ValueError("its box has a negative size")
    return Shape("box", (pack(corners),), label, place)


def turned_box(corners: Sequence[float], degrees: float, label: Class, place: str) -> Shape:
    """Return a box that is turned clockwise about its centre, as displayed."""
    upright = box(corners, label, place)
    if degrees % 180 == 0:
        return upright
    left, top, right, bottom = corners
    points = np.array([left, right, right, left]) + 1j * np.array([top, top, bottom, bottom])
    points = points.mean() + (points - points.mean()) * np.exp(1j * math.radians(degrees))
    return polygon([pack_points((point.real, point.imag) for point in points)], label, place)


def polygon(outlines: Iterable[bytes], label: Class, place: str) -> Shape:
    parts = tuple(outlines)
    if not parts or min(map(len, parts)) < 3 * 16:
        raise ValueError("a polygon needs three points or more")
    return Shape("polygon", parts, label, place)


def bitmap(flags: Flags, top: int, left: int, label: Class, place: str) -> Shape:
    corners = pack([left, top, left + flags.shape[1], top + flags.shape[0]])
    return Shape("bitmap", (corners, run_lengths.encode(flags)), label, place)


def disc(centre: Sequence[float], radius: float, label: Class, place: str) -> Shape:
    angles = np.linspace(0, 2 * np.pi, _DISC_CORNERS, endpoint=False)
    outline = centre + radius * np.stack([np.cos(angles), np.sin(angles)], 1)
    return polygon([pack_points(outline.tolist())], label, place)
