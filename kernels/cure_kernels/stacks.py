"""Stacks of patches in plain torch, shared by the references."""

from collections.abc import Iterator

import torch
from torch import Tensor

_ELEMENTS_AT_ONCE = 1 << 24


def chunks(count: int, elements_each: int) -> Iterator[slice]:
    """Cut a range so that a temporary of `elements_each` for each item stays small."""
    size = max(1, _ELEMENTS_AT_ONCE // max(1, elements_each))
    return (slice(start, start + size) for start in range(0, count, size))


def corners(numbers: Tensor, shape: torch.Size, patch: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the image, top row and left column of each numbered patch."""
    down, across = shape[-2] - patch + 1, shape[-1] - patch + 1
    numbers = numbers.long()
    return numbers // (down * across), numbers // across % down, numbers % across


def gather(image: Tensor, numbers: Tensor, patch: int) -> Tensor:
    """Return the numbered patches of a (B, C, H, W) image, each flattened to one row."""
    patches = image.unfold(2, patch, 1).unfold(3, patch, 1).permute(0, 2, 3, 1, 4, 5)
    return patches[corners(numbers, image.shape, patch)].flatten(-3)


def pixel_offsets(numbers: Tensor, shape: torch.Size, patch: int) -> Tensor:
    """Return where in the flattened image each element of `gather`'s result lies."""
    _, channels, height, width = shape
    image, top, left = corners(numbers, shape, patch)
    steps = torch.arange(patch, device=numbers.device)
    planes = torch.arange(channels, device=numbers.device) * height * width
    within = planes[:, None, None] + steps[:, None] * width + steps
    return ((image * channels * height + top) * width + left)[..., None] + within.flatten()
