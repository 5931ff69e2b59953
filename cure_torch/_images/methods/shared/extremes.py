"""Finds values far outside the range of the rest, and the pixels that they may affect."""

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.regions import HOLE_WIDTH, dilate, holes_wider_than
from cure_torch._images.masks.areas import label
from cure_torch._images.methods.shared.normalisation import Normalisation

_REACH = 16  # No patch is wider, so none that covers a pixel farther away holds the value.


def find_extremes(values: Tensor, missing: Tensor, normalisation: Normalisation) -> Tensor:
    """Return the (B, 1, H, W) pixels that have an extreme known value."""
    values = values if values.is_floating_point() else values.double()
    is_extreme = (values < normalisation.floor) | (values > normalisation.ceiling)
    return (is_extreme & ~missing).any(1, keepdim=True)


def surroundings(extremes: Tensor, gaps: Tensor, spans_frames: bool) -> Tensor:
    """Return the pixels near extreme ones, with every wide hole that reaches among them.

    A hole is never split between two passes, because that would leave a seam.
    """
    if spans_frames:
        extremes = extremes.any(0, keepdim=True).expand_as(extremes)
    near = dilate(extremes, _REACH).cpu().numpy()
    holes = holes_wider_than(gaps.any(1, keepdim=True), HOLE_WIDTH)
    with_tips = dilate(holes, HOLE_WIDTH).cpu().numpy()
    for image_near, image_holes in zip(near[:, 0], with_tips[:, 0], strict=True):
        numbers, _ = label(image_holes)
        image_near |= np.isin(numbers, numbers[image_near & image_holes])
    return torch.from_numpy(near).to(extremes.device)
