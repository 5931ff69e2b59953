"""The grid of patches over a hole, shared by the kernels that match them and that vote.

Both work on N holes at once, each with images of shape (H, W, FEATURES). The *target* is a crop
around a hole, and the *source* is the image that patches are taken from. An *anchor* is one patch
of the grid, and its *offset* says how far its match lies from its own place, in source pixels.
"""

from typing import NamedTuple

import torch
from torch import Tensor

FEATURES = 8


class Anchors(NamedTuple):
    """Patches on a grid over the target. The last row and column lie against its edge.

    height, width: The size of the target.
    top, left: Where the target begins in the whole image, in target pixels.
    patch: The side of a patch.
    stride: The step of the grid.
    spacing: Source pixels to a target pixel. At 2, a match can lie half a target pixel away.
    """

    height: int
    width: int
    top: int
    left: int
    patch: int
    stride: int
    spacing: int

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the grid."""
        rows = (self.height - self.patch + self.stride - 1) // self.stride + 1
        columns = (self.width - self.patch + self.stride - 1) // self.stride + 1
        return rows, columns

    def corners(self, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return the top of each row of patches, (rows, 1), and the left of each column,
        (columns,).
        """
        rows, columns = self.shape
        tops = torch.arange(rows, device=device) * self.stride
        lefts = torch.arange(columns, device=device) * self.stride
        tops = tops.clamp(max=self.height - self.patch)
        lefts = lefts.clamp(max=self.width - self.patch)
        return tops[:, None], lefts

    def places(self, device: torch.device) -> Tensor:
        """Return where each anchor's corner lies in the source, as (rows, columns, 2)."""
        tops, lefts = self.corners(device)
        places = torch.broadcast_tensors(tops + self.top, lefts + self.left)
        return self.spacing * torch.stack(places, 2)

    def nearest(self, y: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the row and column of the anchors whose centres are nearest to places in the
        image.
        """
        rows = (y - self.top - self.patch / 2) / self.stride
        columns = (x - self.left - self.patch / 2) / self.stride
        rows = rows.round().long().clamp(0, self.shape[0] - 1)
        columns = columns.round().long().clamp(0, self.shape[1] - 1)
        return rows, columns
