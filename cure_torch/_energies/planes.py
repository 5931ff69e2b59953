"""Images as the solver sees them: one column for each channel of each image."""

import torch
from torch import Tensor

from cure_torch._solver import Energy, relax


def as_columns(image: Tensor) -> Tensor:
    """(B, C, H, W) as (H W, B C)."""
    return image.flatten(2).flatten(0, 1).T


def as_image(columns: Tensor, shape: torch.Size) -> Tensor:
    """The inverse of `as_columns`."""
    return columns.T.reshape(shape)


def relax_image(
    energy: Energy, image: Tensor, missing: Tensor, steps: int, reduction: float = 0
) -> Tensor:
    """`relax` on the missing entries of an image."""
    free = as_columns(missing.expand_as(image))
    return as_image(relax(energy, as_columns(image), free, steps, reduction=reduction), image.shape)
