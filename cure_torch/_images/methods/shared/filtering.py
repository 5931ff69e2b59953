"""Rounds that remove noise: pull the image towards its data, then drop what is off the manifold.

This is half-quadratic splitting of a data term and the tangent energy. The second half is one
Jacobi step on that energy, which gives each pixel the mean of what its groups say of it.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_kernels import group_matrices, group_sharpen
from cure_kernels.cg_step.reference import ratio
from cure_torch._core.autograd import recomputed
from cure_torch._core.progress import Advance
from cure_torch._graph.energies.channels import mix, principal_axes
from cure_torch._graph.energies.tangent import Groups, TangentEnergy, coverage, deepen
from cure_torch._images.methods.shared.alternation import alternate
from cure_torch._images.methods.shared.groups import GroupFinder, PatchPlan

# A group has this many patches, each with this side in pixels.
GROUP, PATCH = 32, 7

Scale = float | Tensor  # One for all images, or (B, 1, 1, 1).

_SEARCHED_CHANNELS = 3
_GROUPS_AT_ONCE = 1 << 16


class FilterPreset(NamedTuple):
    """The amount of work that the filtering rounds do.

    rounds: How many there are.
    stride: The step between the patches that get a group.
    radius: How far their members are sought.
    """

    rounds: int
    stride: int
    radius: int


class GroupFilter(NamedTuple):
    """Drops what lies off the tangent spaces of an image's groups.

    plan: The patches that get a group.
    axes: (B, C, C), or one for all. Each of these mixtures of channels has matrices of its own.
    sharpness: How often the matrices are pushed towards projections.
    """

    plan: PatchPlan
    axes: Tensor
    sharpness: int

    def guide(self, u: Tensor) -> Tensor:
        """Return the image that the search compares: the principal components that vary most."""
        return mix(self.axes.detach(), u)[:, :_SEARCHED_CHANNELS].contiguous()

    def __call__(self, u: Tensor, members: Tensor, scale: Scale) -> Tensor:
        planes = []
        for plane in mix(self.axes, u).split(1, 1):
            parts = [
                recomputed(partial(self._product, some, scale), plane)
                for some in members.split(_GROUPS_AT_ONCE)
            ]
            planes.append(reduce(torch.add, parts))
        weights = ratio(1, coverage(u, members, self.plan.patch, self.plan.depth))
        return u - mix(self.axes.mT, torch.cat(planes, 1)) * weights

    def _product(self, members: Tensor, scale: Scale, plane: Tensor) -> Tensor:
        """Return A u, for the energy whose matrices come from that same plane."""
        patch, depth = self.plan.patch, self.plan.depth
        reach = _noise_reach(members.shape[1], depth * patch**2) / _noise_reach(GROUP, PATCH**2)
        matrices, _ = group_matrices(deepen(plane / scale, depth), members, patch, reach)
        for _ in range(self.sharpness):
            matrices = group_sharpen(matrices)
        return TangentEnergy(plane.shape, Groups(members, matrices, patch, depth))(plane)


def plan_filter(u: Tensor, stride: int, is_stack: bool, sharpness: int) -> GroupFilter:
    """Return a filter for every pixel of a batch, or of the frames of a stack."""
    items, _, height, width = u.shape
    patch = min(PATCH, (min(height, width) + 1) // 2)
    depth = min(2, items) if is_stack else 1
    patches = np.ones((items - depth + 1, height - patch + 1, width - patch + 1), bool)
    plan = PatchPlan(patches, patch, min(stride, patch), depth)
    return GroupFilter(plan, principal_axes(u, pooled=is_stack), sharpness)


def filter_rounds(
    u: Tensor,
    pull: Callable[[Tensor, int], Tensor],
    group_filter: GroupFilter,
    finder: GroupFinder,
    scales: Sequence[Scale],
    momenta: Sequence[float],
    advance: Advance,
) -> Tensor:
    """Improve the estimate `u`, in one round for each scale.

    pull: From an estimate and the round's number, that estimate moved towards the data.
    momenta: The share of its last change by which each round overshoots.
    """

    def search(u: Tensor, number: int) -> Tensor:
        members = finder.members(group_filter.guide(u), number)
        assert members is not None  # Every patch is in the plan.
        return members

    def solve(u: Tensor, members: Tensor, number: int) -> Tensor:
        return group_filter(pull(u, number), members, scales[number])

    return alternate(u, search, solve, momenta, advance)


def _noise_reach(members: int, values: int) -> float:
    """Return the largest scale that white noise of deviation 1 has in a group of this shape."""
    return 1 + math.sqrt(members / values)
