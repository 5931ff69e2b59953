"""Batches holes together. Each gets a window of one shape, in which all lie at the same place."""

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags
from cure_torch._images.methods.exemplar.holes import Hole, context

_APART = 16  # Nearer holes share patches, so the later one must see the fill of the earlier.
_MOST_PADDING = 4  # A window may have this many times the pixels that its own hole needs.


class HoleWindows:
    """The surroundings of some holes, in images of (..., H, W) `size`.

    Attributes:
        shape: The windows' height and width. One that leaves its image is padded.
        box: The part of each window that holds its hole, at the top left.
    """

    def __init__(self, holes: list[Hole], size: tuple[int, ...]) -> None:
        self.holes, self._image = holes, Box.whole(size)
        margin = context(max(hole.width for hole in holes))
        corners = np.array([(hole.box.top, hole.box.left) for hole in holes])
        sides = np.max([hole.box.shape for hole in holes], axis=0)
        before = np.minimum(margin, corners.max(0))
        after = np.minimum(sides + margin, size[-2:] - corners.min(0))
        self.shape: tuple[int, int] = tuple((before + after).tolist())
        self.box = Box.whole(sides.tolist()).moved(*before.tolist())
        window = Box.whole(self.shape)
        self._places = [window.moved(*corner) for corner in (corners - before).tolist()]

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    def cut_out(self, batch: Tensor, padding: float) -> Tensor:
        """Return the windows of a (B, ..., H, W) batch, as (N, ..., h, w)."""
        if len(self.holes) == 1:  # A view spares a copy of what may be most of a large image.
            return batch[self.holes[0].item, ..., *self._places[0]][None]
        windows = batch.new_full((len(self.holes), *batch.shape[1:-2], *self.shape), padding)
        for window, hole, place in zip(windows, self.holes, self._places, strict=True):
            inside = place.overlap(self._image)
            window[..., *inside.within(place)] = batch[hole.item, ..., *inside]
        return windows

    def hole_pixels(self) -> Flags:
        """Return which pixels of each window belong to its hole."""
        in_hole = np.zeros((len(self.holes), *self.shape), bool)
        for flags, hole, place in zip(in_hole, self.holes, self._places, strict=True):
            flags[hole.box.within(place)] = hole.pixels
        return in_hole

    def paste(self, number: int, part: Box, values: Tensor, where: Tensor, batch: Tensor) -> None:
        """Write `values` for a part of one window into the batch, `where` its flags are true."""
        place = self._places[number]
        part = part.moved(place.top, place.left)
        inside = part.overlap(self._image)
        if min(inside.shape) > 0:
            target, in_part = batch[self.holes[number].item, ..., *inside], inside.within(part)
            torch.where(where[in_part], values[..., *in_part], target, out=target)


def plan_windows(holes: list[Hole], size: tuple[int, ...], most_pixels: int) -> list[HoleWindows]:
    """Put holes into batches whose windows hold at most so many pixels, unless one alone does."""
    batches: list[HoleWindows] = []
    for hole in holes:
        for number, batch in enumerate(batches):
            if (len(batch.holes) + 1) * batch.area > most_pixels or _is_near(hole, batch, size):
                continue
            joined = HoleWindows([*batch.holes, hole], size)
            least = min(
                member.box.grown(context(member.width), size).area for member in joined.holes
            )
            if joined.area <= min(most_pixels / len(joined.holes), _MOST_PADDING * least):
                batches[number] = joined
                break
        else:
            batches.append(HoleWindows([hole], size))
    return batches


def _is_near(hole: Hole, batch: HoleWindows, size: tuple[int, ...]) -> bool:
    around = hole.box.grown(_APART, size)
    others = (other.box for other in batch.holes if other.item == hole.item)
    return any(min(around.overlap(other).shape) > 0 for other in others)
