"""The tangent method: group similar patches, lower the energy, shrink its scale."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from cure_kernels import group_matrices
from cure_torch._core.autograd import recomputed, with_gradient_of
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import dilate, holes_wider_than, touching
from cure_torch._core.solver import Energy
from cure_torch._energies.channels import ChannelMetric, Mixed, mix
from cure_torch._energies.planes import Sum, Unknowns
from cure_torch._energies.tangent import Groups, TangentEnergy, deepen
from cure_torch._energies.thin_plate import ThinPlateEnergy
from cure_torch._masks.mask import Mask
from cure_torch._methods.groups import SMALLEST_SIDE, GroupFinder, Plan
from cure_torch._methods.loop import alternate
from cure_torch._methods.method import Method
from cure_torch._methods.patches import PatchSearch
from cure_torch._methods.tiled import fill_tiles


class Preset(NamedTuple):
    """How much work the method does.

    rounds: Searches and solves, where gaps are scattered all over.
    sparse_rounds: The same for specks, strokes and holes, which settle sooner.
    stride: The step between the patches that get a group.
    group: The patches in a group.
    radius: How far they are sought.
    steps: The solver's steps in a round, where gaps are scattered.
    first_scale: The scale s of the first round.
    momentum: The share of its last change by which each round overshoots.
    """

    rounds: int
    sparse_rounds: int
    stride: int
    group: int
    radius: int
    steps: int
    first_scale: float
    momentum: float


PRESETS = {
    "fast": Preset(9, 9, stride=7, group=24, radius=15, steps=3, first_scale=0.08, momentum=0.6),
    "balanced": Preset(
        24, 16, stride=7, group=32, radius=23, steps=2, first_scale=0.16, momentum=0.7
    ),
    "best": Preset(48, 32, stride=6, group=40, radius=31, steps=3, first_scale=0.24, momentum=0.6),
}

# Values are normalised to a range of 1.
_LAST_SCALE = 0.006
_PATCH, _HOLE_PATCH = 7, 16
_HOLE_WIDTH = 12  # Holes this wide take the large patches, which reach known pixels on both sides.
_HOLE_STEPS = 6  # Values must travel far into holes and strokes, but those need few groups.
_SPARSE_SCALE = 0.1  # Among many known pixels, the first scale need be no larger.
_ROUGHNESS = 0.06  # The RMS second difference of a photograph, for which all these are set.
_MOST_GAIN, _LEAST_BENDS = 30, 50
_SQUARE_STEPS = 2.0**38  # So fine that a finite difference sees no steps, and no tile overflows.
_SCATTERED = 0.8  # Gaps are scattered if this share of all patches touch one.

# Where the channels' masks differ, the groups tie the channels loosely. Tied tightly, they would
# turn each change of colour into a checkerboard on a mosaic. A thin plate ties them tightly.
_GROUP_RIDGE, _PLATE_RIDGE, _PLATE_WEIGHT = 0.4, 0.002, 0.012
_START_RIDGES, _START_STEPS = (0.1, 0.01, 0.002), 12
_MIXED_STEPS = 6
_RELIABLE_WITHIN = 2  # The metric is learnt from entries this near to a known one.

_Found = list[tuple[Plan, Tensor]]  # The members of the groups of each plan.


class _Schedule(NamedTuple):
    """What the rounds do on one kind of mask.

    rounds, steps, first_scale: As in `Preset`.
    is_sparse: Few pixels are missing.
    is_mixed: The channels' masks differ, so that they inform each other.
    """

    rounds: int
    steps: int
    first_scale: float
    is_sparse: bool
    is_mixed: bool


class Tangent(Method):
    """Gives the fill of least expected error, which invents nothing."""

    shares_batches = True

    @property
    def rounds(self) -> "TangentRounds":
        options = self.options
        return TangentRounds(PRESETS[options.quality], options.search, int(options.seed))

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        return fill_tiles(u, mask, self.rounds, self.budget, advance)


@dataclass(frozen=True)
class TangentRounds:
    """Refines a filled tile by the tangent energy.

    is_stack: The images of a batch are frames, and groups reach across them.
    depth: The frames that a patch spans in a stack.
    """

    preset: Preset
    search: str
    seed: int
    is_stack: bool = False
    depth: int = 2

    def bytes_per_pixel(self, channels: int) -> int:
        matrices = 4 * self.preset.group**2 * (1 / self.preset.stride**2 + 1 / self._hole_stride**2)
        return round(matrices + 40 + 110 * channels)

    @property
    def _hole_stride(self) -> int:
        return self.preset.stride + 5

    def __call__(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        if min(u.shape[2:]) < SMALLEST_SIDE:  # Too small for patches: keep the smooth start.
            return u
        missing, plans = mask.missing, self._plans(mask.wanted)
        schedules = self._schedules(plans, missing)
        if len(set(schedules)) == 1:
            return self._run(u, missing, plans, schedules[0], advance)
        result = torch.empty_like(u)
        for schedule in set(schedules):
            items = [item for item, own in enumerate(schedules) if own == schedule]
            own_plans = [plan._replace(patches=plan.patches[items]) for plan in plans]
            own_advance = share_of(advance, len(items) / len(u))
            result[items] = self._run(u[items], missing[items], own_plans, schedule, own_advance)
        return result

    def _plans(self, wanted: Tensor) -> list[Plan]:
        """The small patches for narrow gaps, and the large ones for holes."""
        largest = (min(wanted.shape[2:]) + 1) // 2
        depth = min(self.depth, len(wanted)) if self.is_stack else 1
        gaps = wanted[:, 0] if wanted.shape[1] == 1 else wanted.any(1)
        # Where another channel is known, small patches have something to go by.
        holes = holes_wider_than(gaps if wanted.shape[1] == 1 else wanted.all(1), _HOLE_WIDTH)
        plans = []
        for region, patch, stride in (
            (gaps & ~holes, min(_PATCH, largest), self.preset.stride),
            (holes, min(_HOLE_PATCH, largest), self._hole_stride),
        ):
            if depth > 1:
                region = deepen(region[:, None], depth).any(1)
            patches = touching(region, patch, patch).cpu().numpy()
            plans.append(Plan(patches, patch, min(stride, patch), depth))
        return plans

    def _schedules(self, plans: list[Plan], missing: Tensor) -> list[_Schedule]:
        """One for each image, or one for the whole of a stack."""
        count = 1 if self.is_stack else len(missing)
        narrow, wide = (plan.patches.reshape(count, -1) for plan in plans)
        are_mixed = [False] * count
        if missing.shape[1] > 1:
            are_mixed = (missing != missing[:, :1]).reshape(count, -1).any(1).tolist()
        return [
            self._schedule(own_narrow.mean() > _SCATTERED, bool(own_wide.any()), is_mixed)
            for own_narrow, own_wide, is_mixed in zip(narrow, wide, are_mixed, strict=True)
        ]

    def _schedule(self, is_scattered: bool, has_holes: bool, is_mixed: bool) -> _Schedule:
        preset = self.preset
        if not is_scattered:
            scale = min(preset.first_scale, _SPARSE_SCALE)
            return _Schedule(preset.sparse_rounds, _HOLE_STEPS, scale, True, is_mixed)
        steps = _MIXED_STEPS if is_mixed else preset.steps
        if has_holes:
            steps = _HOLE_STEPS
        return _Schedule(preset.rounds, steps, preset.first_scale, False, is_mixed)

    def _finder(self, plan: Plan, rounds: int, lacking: Tensor) -> GroupFinder:
        search = PatchSearch(self.search, self.preset.radius, self.seed)
        if self.is_stack:
            search = search.across_frames(len(plan.patches))
        return GroupFinder(plan, search, self.preset.group, rounds, lacking)

    def _run(
        self, u: Tensor, missing: Tensor, plans: list[Plan], schedule: _Schedule, advance: Advance
    ) -> Tensor:
        rounds, steps, first, is_sparse, is_mixed = schedule
        lacking = missing.to(u.dtype).mean(1, keepdim=True)
        finders = [self._finder(plan, rounds, lacking) for plan in plans if plan.patches.any()]
        images = 1 if self.is_stack else len(u)
        joins_channels = self.is_stack or is_mixed
        unknowns = Unknowns(missing, u, is_sparse, images if joins_channels else None)

        reliable = dilate(~missing, _RELIABLE_WITHIN) if is_mixed else None

        def tie_channels(reliable: Tensor, ridge: float, u: Tensor) -> Tensor:
            root = ChannelMetric(u, reliable, self.is_stack).root(ridge)
            return unknowns.relax(Mixed(ThinPlateEnergy(u), root), u, _START_STEPS)

        def lower_energy(found: _Found, scale: float, u: Tensor) -> Tensor:
            metric = None if reliable is None else ChannelMetric(u, reliable, self.is_stack)
            return unknowns.relax(Sum(_terms(u, found, scale, metric)), u, steps)

        def solve(u: Tensor, found: _Found, number: int) -> Tensor:
            scale = first * (_LAST_SCALE / first) ** (number / (rounds - 1))
            return recomputed(partial(lower_energy, found, scale), u) if found else u

        gain = _gain(u, missing, images)
        u = u * gain
        if reliable is not None:
            for ridge in _START_RIDGES:
                u = recomputed(partial(tie_channels, reliable, ridge), u)
        momenta = [self.preset.momentum] * rounds
        return alternate(u, partial(_search, finders), solve, momenta, advance) / gain


def _search(finders: list[GroupFinder], u: Tensor, number: int) -> _Found:
    found = []
    for finder in finders:
        if (members := finder.members(u, number)) is not None:
            found.append((finder.plan, members))
    return found


def _terms(u: Tensor, found: _Found, scale: float, metric: ChannelMetric | None) -> list[Energy]:
    """Return the terms of one round's energy."""
    root = metric.root(_GROUP_RIDGE) if metric else None
    whitened = u if root is None else mix(root, u)
    terms: list[Energy] = []
    for plan, members in found:
        matrices, _ = group_matrices(deepen(whitened, plan.depth), members, plan.patch, scale)
        terms.append(TangentEnergy(u.shape, Groups(members, matrices, plan.patch, plan.depth)))
    if metric is None or root is None:
        return terms
    plate_root = _PLATE_WEIGHT**0.5 * metric.root(_PLATE_RIDGE)
    return [Mixed(Sum(terms), root), Mixed(ThinPlateEnergy(u), plate_root)]


def _gain(u: Tensor, missing: Tensor, parts: int) -> Tensor:
    """For each of so many parts of a batch, the factor that makes it as rough as a photograph.

    Terrain varies far less from pixel to pixel than it does in all, so scales that suit a
    photograph would smooth all its detail away.
    """
    known = u.masked_fill(missing, torch.nan)
    bends = torch.cat([known.diff(2, axis).reshape(parts, -1) for axis in (2, 3)], 1)
    counts = (bends == bends).sum(1)  # NaN differs from itself.
    squares = bends.nan_to_num().clamp(-1, 1).square()
    # Whole numbers add up alike on every device, and in every batch.
    total = (squares.detach() * _SQUARE_STEPS).long().sum(1).double() / _SQUARE_STEPS
    variance = with_gradient_of(total, squares.sum(1)) / counts.clamp(min=1)
    gain = _ROUGHNESS / variance.clamp((_ROUGHNESS / _MOST_GAIN) ** 2, _ROUGHNESS**2).sqrt()
    return torch.where(counts >= _LEAST_BENDS, gain, 1).to(u.dtype).view(-1, 1, 1, 1)
