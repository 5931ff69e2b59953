"""The patches of an image as points, which is how the paper turns an image into a graph."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def reflect(image: Tensor, margin: int) -> Tensor:
    """Pad a (B, C, H, W) batch by mirroring. Unlike in torch, the margin may exceed the image."""
    if margin < min(image.shape[2:]) and image.is_floating_point():
        return pad(image, [margin] * 4, "reflect")
    for axis in (2, 3):
        last = image.shape[axis] - 1
        at = torch.arange(-margin, last + 1 + margin, device=image.device) % max(2 * last, 1)
        image = image.index_select(axis, last - (at - last).abs() if last else at)
    return image


def unfold_patches(image: Tensor, size: int) -> Tensor:
    """Return every patch that fits in a (C, H, W) image, as (down, across, C * size * size)."""
    return image.unfold(1, size, 1).unfold(2, size, 1).permute(1, 2, 0, 3, 4).flatten(2)


def semi_local_patches(image: Tensor, size: int, penalty: tuple[float, float]) -> Tensor:
    """Return each patch of a (C, H, W) image as a row, followed by its two coordinates.

    penalty: The squared distance that one row, and one column, of displacement adds.
    """
    patches = unfold_patches(image, size)
    axes = (
        torch.arange(length, device=image.device, dtype=image.dtype) * weight**0.5
        for length, weight in zip(patches.shape, penalty, strict=False)
    )
    coordinates = torch.stack(torch.meshgrid(*axes, indexing="ij"), 2)
    return torch.cat([patches, coordinates], 2).flatten(0, 1)
