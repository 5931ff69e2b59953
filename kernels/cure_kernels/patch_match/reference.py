"""A pass of PatchMatch in plain torch."""

import torch
from torch import Tensor

from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.patch_match.terms import Cost, Tries
from cure_kernels.stacks import chunks


def patch_match(
    targets: Tensor,
    trust: Tensor,
    source: Tensor,
    usable: Tensor,
    anchors: Anchors,
    active: Tensor,
    offsets: Tensor,
    cost: Cost,
    tries: Tries,
) -> tuple[Tensor, Tensor]:
    """Give each active anchor the cheapest offset that it tries; the first one wins a tie.

    targets: (N, S, h, w, FEATURES), S guesses at each target, which are matched independently.
    trust: (N, h, w), the weight of each target pixel. An active patch must have some.
    source: (N, H, W, FEATURES).
    usable: For each corner at which a patch fits in a source, whether it may be matched.
    active: (N, rows, columns). The other anchors keep their offsets.
    offsets: (N, S, rows, columns, 2), in int32.

    Returns the new offsets, and the shifts (N, S, rows, columns, FEATURES): the forgiven part of
    each match's mean difference. An anchor that matched nothing has a shift of zero.
    """
    found = offsets.clone()
    shifts = targets.new_zeros(*offsets.shape[:4], FEATURES)
    wanted = active[:, None].expand(offsets.shape[:4]).nonzero()
    for chunk in chunks(len(wanted), 4 * FEATURES * anchors.patch**2):
        hole, guess, row, column = wanted[chunk].T
        best = _Best(targets, trust, source, usable, anchors, cost, wanted[chunk], offsets)
        for down, across in _neighbour_steps(tries.jump):
            other_row = (row + down).clamp(0, anchors.shape[0] - 1)
            other_column = (column + across).clamp(0, anchors.shape[1] - 1)
            best.consider(offsets[hole, guess, other_row, other_column])
        number = (guess * anchors.shape[0] + row) * anchors.shape[1] + column
        for attempt in range(tries.random_count):
            radius = tries.reach >> attempt
            at = (tries.first_draw + number * tries.random_count + attempt) % len(tries.draws)
            step = (tries.draws[at].long() * (2 * radius + 1) >> 16) - radius
            best.consider(best.offsets + step.int())
        found[hole, guess, row, column] = best.offsets
        shifts[hole, guess, row, column] = best.shifts
    return found, shifts


def _neighbour_steps(jump: int) -> list[tuple[int, int]]:
    steps = [(0, 0)]
    for length in (1, jump):
        steps += [(-length, 0), (length, 0), (0, -length), (0, length)]
    return steps


class _Best:
    """The best match so far of some anchors."""

    def __init__(
        self,
        targets: Tensor,
        trust: Tensor,
        source: Tensor,
        usable: Tensor,
        anchors: Anchors,
        cost: Cost,
        which: Tensor,
        offsets: Tensor,
    ) -> None:
        hole, guess, row, column = which.T
        self._hole = hole
        tops, lefts = anchors.corners(targets.device)
        steps = torch.arange(anchors.patch, device=targets.device)
        y = tops[row][:, :, None] + steps[:, None]
        x = lefts[column][:, None, None] + steps
        self._patches = targets[hole[:, None, None], guess[:, None, None], y, x]
        self._trust = trust[hole[:, None, None], y, x][..., None]
        self._places = anchors.places(targets.device)[row, column]
        self._metric = cost.metric[hole, row, column]
        self._steps = steps * anchors.spacing
        self._source, self._usable, self._cost = source, usable, cost
        self._lowest = targets.new_full((len(which),), torch.inf)
        self.offsets = offsets[hole, guess, row, column]
        self.shifts = targets.new_zeros(len(which), FEATURES)

    def consider(self, offsets: Tensor) -> None:
        top, left = (self._places + offsets).T
        inner_top = top.clamp(0, self._usable.shape[1] - 1)
        inner_left = left.clamp(0, self._usable.shape[2] - 1)
        allowed = self._usable[self._hole, inner_top, inner_left]
        allowed &= (top == inner_top) & (left == inner_left)

        y = inner_top[:, None, None] + self._steps[:, None]
        x = inner_left[:, None, None] + self._steps
        differences = self._patches - self._source[self._hole[:, None, None], y, x]
        weighted = self._trust * differences
        sums = weighted.sum((1, 2))
        shifts = self._cost.forgiven * sums / self._trust.sum((1, 2))
        errors = ((weighted * differences).sum((1, 2)) - shifts * sums).sum(1)
        (a, b, c), (down, across) = self._metric.T, offsets.T.to(errors.dtype)
        costs = errors * (1 + (a * down * down + b * down * across + c * across * across).sqrt())

        better = allowed & (costs < self._lowest)
        self._lowest = torch.where(better, costs, self._lowest)
        self.offsets = torch.where(better[:, None], offsets, self.offsets)
        self.shifts = torch.where(better[:, None], shifts, self.shifts)
