"""Curvature across the tangent space: E(u) = sum over groups of trace(X(u)^T A X(u)).

X stacks a group of similar patches. A is small along the directions that the group spans, and near
1 across them, so E measures how far the patches lie off the manifold's local tangent space.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels import group_product
from cure_torch._energies.planes import as_columns, as_image


class Groups(NamedTuple):
    """Groups of one patch size: their members (G, K) and their matrices A (G, K, K)."""

    members: Tensor
    matrices: Tensor
    patch: int


class TangentEnergy:
    """The operator of E for one or more sets of groups, on images of a (B, C, H, W) shape."""

    def __init__(self, shape: torch.Size, sets: Sequence[Groups]) -> None:
        self._shape, self._sets = shape, sets
        diagonal = reduce(torch.add, (_diagonal(shape, groups) for groups in sets))
        self.diagonal = as_columns(diagonal.expand(shape))

    def __call__(self, u: Tensor) -> Tensor:
        image = as_image(u, self._shape)
        return as_columns(
            reduce(torch.add, (group_product(image, *groups) for groups in self._sets))
        )


def _diagonal(shape: torch.Size, groups: Groups) -> Tensor:
    """Each member adds its own entry of A to every pixel of its patch."""
    members, matrices, patch = groups
    total = matrices.new_zeros(shape[0], 1, shape[2] - patch + 1, shape[3] - patch + 1)
    total.view(-1).index_add_(0, members.flatten(), matrices.diagonal(dim1=1, dim2=2).flatten())
    total = pad(total, [patch - 1] * 4)
    for axis in (2, 3):
        shifted = total.unfold(axis, patch, 1).unbind(-1)
        total = reduce(Tensor.add_, shifted[1:], shifted[0].clone())
    return total
