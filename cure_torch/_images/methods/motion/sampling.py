"""Samples images between pixels. A point is (x, y), and pixel centres are at whole numbers."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import grid_sample, pad

_PIECES = 8  # Torch shares out only a batch among its threads, so points go in so many lists.


def sample(images: Tensor, points: Tensor, mode: str = "bilinear") -> Tensor:
    """Return each image at its (N, h, w, 2) points. A NaN spoils all that it touches."""
    grid = torch.empty_like(points)
    for axis, side in enumerate((images.shape[3], images.shape[2])):
        torch.mul(points[..., axis], 2 / side, out=grid[..., axis]).add_(1 / side - 1)
    return grid_sample(images, grid, mode, "border", align_corners=False)


def lattice(shape: Sequence[int], like: Tensor) -> Tensor:
    """Return the (h, w, 2) points of an image's pixels."""
    y, x = (torch.arange(side, device=like.device, dtype=like.dtype) for side in shape)
    return torch.stack(torch.meshgrid(x, y, indexing="xy"), 2)


class SampledGrid:
    """Values of shape (T, C, h, w) on a regular grid in each frame, extended beyond its border.

    corners: (T, 2), where the first value of each frame lies.
    spacing: The pixels between two values.
    """

    def __init__(self, values: Tensor, corners: Tensor, spacing: float = 1) -> None:
        self._corners, self._spacing, self._shape = corners, spacing, values.shape[2:]
        self._one_below_another = values.transpose(0, 1).flatten(1, 2)[None].contiguous()

    def at(self, frames: Tensor, points: Tensor, mode: str = "bilinear") -> Tensor:
        """Return the (n, C) values at (n, 2) points, each in its own frame."""
        height, width = self._shape
        points = (points - self._corners.index_select(0, frames)) / self._spacing
        points[:, 0].clamp_(0, width - 1)
        points[:, 1].clamp_(0, height - 1).add_(frames, alpha=height)
        lists = pad(points, (0, 0, 0, -len(points) % _PIECES or _PIECES)).view(_PIECES, 1, -1, 2)
        values = sample(self._one_below_another.expand(_PIECES, -1, -1, -1), lists, mode)
        return values.permute(0, 2, 3, 1).flatten(0, 2)[: len(points)]
