"""Curvature across the tangent space: E(u) = sum over groups of trace(X(u)^T A X(u)).

X stacks a group of similar patches. A is small along the directions that the group spans, and near
1 across them, so E measures how far the patches lie off the manifold's local tangent space.
"""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from cure_kernels import group_diagonal, group_product


class Groups(NamedTuple):
    """Groups of patches of one size.

    members: (G, K), the patches' numbers.
    matrices: (G, K, K), each group's A.
    patch: A patch's side.
    depth: The frames that a patch spans.
    """

    members: Tensor
    matrices: Tensor
    patch: int
    depth: int = 1


class TangentEnergy:
    """The operator of E, on images of a (B, C, H, W) shape."""

    def __init__(self, shape: torch.Size, groups: Groups) -> None:
        self._shape, self._groups = shape, groups

    @cached_property
    def diagonal(self) -> Tensor:
        members, matrices, patch, depth = self._groups
        items, _, height, width = self._shape
        entries = group_diagonal(matrices, members, (items - depth + 1, height, width), patch)
        return _onto_frames(entries.expand(-1, depth, -1, -1), depth)

    def __call__(self, image: Tensor) -> Tensor:
        members, matrices, patch, depth = self._groups
        return _onto_frames(group_product(deepen(image, depth), members, matrices, patch), depth)


def coverage(like: Tensor, members: Tensor, patch: int, depth: int) -> Tensor:
    """Return how many group members hold each pixel of images like this one, as (B, 1, H, W)."""
    singles = Groups(members.reshape(-1, 1), like.new_ones(members.numel(), 1, 1), patch, depth)
    return TangentEnergy(like.shape, singles).diagonal


def deepen(frames: Tensor, depth: int) -> Tensor:
    """Join each run of `depth` frames as channels, giving (T - depth + 1, depth * C, H, W)."""
    if depth == 1:
        return frames
    count = len(frames) - depth + 1
    return torch.cat([frames[first : first + count] for first in range(depth)], 1)


def _onto_frames(deep: Tensor, depth: int) -> Tensor:
    """Return the adjoint of `deepen`."""
    if depth == 1:
        return deep
    frames = deep.new_zeros(len(deep) + depth - 1, deep.shape[1] // depth, *deep.shape[2:])
    for first, part in enumerate(deep.chunk(depth, 1)):
        frames[first : first + len(deep)].add_(part)
    return frames
