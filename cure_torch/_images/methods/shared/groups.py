"""Chooses the reference patches of each search, and finds the group of patches similar to each."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cure_torch._graph.energies.tangent import deepen
from cure_torch._graph.patches import reflect
from cure_torch._images.methods.shared.patch_search import PatchSearch

SMALLEST_SIDE = 5  # A smaller image has too few patches to compare.

_GUESS_TRUST = 0.05  # In a comparison of patches, a filled pixel counts this much, a known one 1.
# The squared distance that a squared pixel of displacement adds, for values with a range of 1.
_NEARNESS = 2e-4
_R2_SEQUENCE_STEPS = (0.7548776662, 0.5698402910)  # They spread the grid's offsets most evenly.


class PatchPlan(NamedTuple):
    """The patches of one size that need a group.

    patches: (B - depth + 1, down, across), true for those.
    patch: Their side.
    stride: The step of the grid of them that a search takes.
    depth: The frames that a patch spans.
    context: Patches are compared together with this margin around them.
    """

    patches: NDArray[np.bool_]
    patch: int
    stride: int
    depth: int = 1
    context: int = 1


class GroupFinder:
    """Finds the groups of one plan, search by search.

    lacking: (B, 1, H, W), the share of each pixel's channels that are guessed.
    nearness: The squared distance added for each squared pixel of displacement, per channel.
    """

    def __init__(
        self,
        plan: PatchPlan,
        search: PatchSearch,
        size: int,
        searches: int,
        lacking: Tensor,
        nearness: float = _NEARNESS,
    ) -> None:
        self.plan, self._search, self._size, self._nearness = plan, search, size, nearness
        lacking = deepen(lacking.float(), plan.depth).mean(1, keepdim=True)
        self._trust = reflect(1 - (1 - _GUESS_TRUST) * lacking, plan.context)
        # One copy to the device serves all searches.
        by_search = [self._on_grid(number) for number in range(searches)]
        numbers = torch.from_numpy(np.concatenate(by_search, dtype=np.int32)).to(lacking.device)
        self._references = numbers.split([len(references) for references in by_search])

    def members(self, u: Tensor, number: int) -> Tensor | None:
        """Return each group's (G, K) patch numbers, or None if this search has no group."""
        references = self._references[number]
        if not len(references):
            return None
        # Ranking needs no more than float32, which the fast kernels take.
        padded = deepen(reflect(u.detach().float(), self.plan.context), self.plan.depth)
        penalty = (self._nearness * padded.shape[1],) * 2
        compared = self.plan.patch + 2 * self.plan.context
        return self._search(padded, self._trust, references, compared, self._size, penalty)[0]

    def _on_grid(self, number: int) -> NDArray[np.intp]:
        """Return the plan's patches that lie on a search's grid, which shifts between searches."""
        patches, stride, depth = self.plan.patches, self.plan.stride, self.plan.depth
        grid_shift = number + 101 * (self._search.seed % 2**20)
        frames = _grid_line(len(patches), depth, grid_shift % depth)
        rows, columns = (
            _grid_line(length, stride, int(grid_shift * step % 1 * stride))
            for length, step in zip(patches.shape[1:], _R2_SEQUENCE_STEPS, strict=True)
        )
        t, y, x = patches[:, rows][:, :, columns][frames].nonzero()
        return np.asarray(np.ravel_multi_index((frames[t], rows[y], columns[x]), patches.shape))


def _grid_line(length: int, stride: int, offset: int) -> NDArray[np.int64]:
    """Return every `stride`-th position, and both ends so that the border is covered."""
    return np.union1d(np.arange(offset, length, stride), [0, length - 1])
