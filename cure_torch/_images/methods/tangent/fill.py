"""The tangent method: group similar patches, lower the tangent energy, and reduce its scale."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from cure_kernels import group_matrices
from cure_torch._core.autograd import recomputed, with_gradient_of
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import HOLE_WIDTH, dilate, holes_wider_than, touching
from cure_torch._core.solver import Energy
from cure_torch._graph.energies.channels import (
    ChannelMetric,
    Mixed,
    count_axes,
    mix,
    principal_axes,
)
from cure_torch._graph.energies.planes import Sum, Unknowns
from cure_torch._graph.energies.tangent import Groups, TangentEnergy, deepen
from cure_torch._graph.energies.thin_plate import ThinPlateEnergy
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.method import Method
from cure_torch._images.methods.shared.alternation import alternate
from cure_torch._images.methods.shared.groups import SMALLEST_SIDE, GroupFinder, PatchPlan
from cure_torch._images.methods.shared.patch_search import PatchSearch
from cure_torch._images.methods.shared.tiled import fill_tiles
from cure_torch._images.methods.tangent.schedules import PRESETS, Schedule, TangentPreset

_HOLE_PATCH = 16
_HOLE_SCALE = 0.08  # From 0.05, `fast` lost 2 dB on holes that overlap in the slices of a volume.
_HOLE_EXTRA_STRIDE = 4  # Large patches overlap enough on a coarser grid.
_ROUGHNESS = 0.06  # The RMS second difference of a photograph, for which all these are set.
# Smooth data is amplified by at most this factor, and only if this many second differences are
# known.
_MOST_GAIN, _LEAST_BENDS = 30, 50
_SQUARE_STEPS = 2.0**38  # So fine that a finite difference sees no steps, and no tile overflows.
_SCATTERED = 0.8  # Gaps are scattered if this share of all patches touch one.
# The search compares the principal components that hold this share of the detail. In most
# photographs, brightness alone does.
_SEARCHED_SHARE = 0.95
_MOSTLY_MISSING = 2 / 3  # At this share of missing pixels, two schedules do equally well.

# Where the channels' masks differ, the groups tie the channels loosely. Tied tightly, they would
# turn each change of colour into a checkerboard on a mosaic. A thin plate ties them tightly.
_GROUP_RIDGE, _PLATE_RIDGE, _PLATE_WEIGHT = 0.4, 0.002, 0.012
# Other channels or frames say much of what is missing, and large scales would blur that away.
_INFORMED_SCALES = (0.08, 0.004)
_START_RIDGES, _START_STEPS = (0.1, 0.01, 0.002), 12
_RELIABLE_WITHIN = 2  # The metric is learnt from entries this near to a known one.

_Found = list[tuple[PatchPlan, Tensor]]  # The members of the groups of each plan.


class _Kind(NamedTuple):
    """The properties that decide an image's schedule. Images of one kind are solved together.

    is_sparse: Few patches touch a gap.
    is_mostly_missing: Few pixels are known.
    has_holes: Some gaps take the large patches.
    is_mixed: The channels' masks differ, so that they inform each other.
    axes: How many mixtures of the channels the search compares.
    """

    is_sparse: bool
    is_mostly_missing: bool
    has_holes: bool
    is_mixed: bool
    axes: int


class Tangent(Method):
    """Gives the fill of least expected error, which invents nothing."""

    shares_batches = True

    @property
    def rounds(self) -> "TangentRounds":
        options = self.options
        return TangentRounds(PRESETS[options.quality], options.search, int(options.seed))

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        return self.lower_tangent_energy(u, mask, advance)

    def fill_by_tangent(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        """Fill the gaps that a subclass leaves to the tangent method, and credit it with them."""
        self.credit("tangent", mask.wanted)
        return self.lower_tangent_energy(u, mask, advance)

    def lower_tangent_energy(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        """Run the tangent method's rounds over the gaps."""
        return fill_tiles(u, mask, self.rounds, self.budget, advance)


@dataclass(frozen=True)
class TangentRounds:
    """Refines a filled tile by the tangent energy.

    is_stack: The images of a batch are frames, and groups reach across them.
    depth: The frames that a patch spans in a stack.
    """

    preset: TangentPreset
    search: str
    seed: int
    is_stack: bool = False
    depth: int = 2

    def bytes_per_pixel(self, channels: int) -> int:
        group, stride = self.preset.scattered.group, self.preset.scattered.stride
        matrices = 4 * group**2 * (1 / stride**2 + 1 / (stride + _HOLE_EXTRA_STRIDE) ** 2)
        return round(matrices + 40 + 110 * channels)

    def __call__(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        if min(u.shape[2:]) < SMALLEST_SIDE:  # Too small for patches: keep the smooth start.
            return u
        gaps = mask.wanted[:, 0] if mask.wanted.shape[1] == 1 else mask.wanted.any(1)
        # Where another channel is known, small patches have something to go by.
        in_all_channels = gaps if mask.wanted.shape[1] == 1 else mask.wanted.all(1)
        holes = holes_wider_than(in_all_channels, HOLE_WIDTH)
        regions = torch.stack([gaps & ~holes, holes], 1).cpu()
        kinds = self._kinds(u.detach(), regions, mask.missing)
        if len(set(kinds)) == 1:
            return self._run(u, mask.missing, regions, kinds[0], advance)
        result = torch.empty_like(u)
        for kind in set(kinds):
            items = [item for item, image_kind in enumerate(kinds) if image_kind == kind]
            kind_advance = share_of(advance, len(items) / len(u))
            result[items] = self._run(
                u[items], mask.missing[items], regions[items], kind, kind_advance
            )
        return result

    def _kinds(self, u: Tensor, regions: Tensor, missing: Tensor) -> list[_Kind]:
        """Return one for each image, or one for the whole of a stack."""
        count = 1 if self.is_stack else len(missing)
        narrow = self._plans(regions, self.preset.scattered)[0].patches.reshape(count, -1)
        are_sparse = (narrow.mean(1) <= _SCATTERED).tolist()
        narrow_shares = regions[:, 0].reshape(count, -1).numpy().mean(1)
        are_mostly_missing = (narrow_shares > _MOSTLY_MISSING).tolist()
        have_holes = regions[:, 1].reshape(count, -1).any(1).tolist()
        are_mixed = [False] * count
        if missing.shape[1] > 1:
            are_mixed = (missing != missing[:, :1]).reshape(count, -1).any(1).tolist()
        axes = [1] * count if u.shape[1] == 1 else count_axes(u, self.is_stack, _SEARCHED_SHARE)
        return list(map(_Kind, are_sparse, are_mostly_missing, have_holes, are_mixed, axes))

    def _plans(self, regions: Tensor, schedule: Schedule) -> list[PatchPlan]:
        """Return the small patches for narrow gaps, and the large ones for holes."""
        largest = (min(regions.shape[2:]) + 1) // 2
        depth = min(self.depth, len(regions)) if self.is_stack else 1
        plans = []
        for region, patch, stride, context in (
            (regions[:, :1], schedule.patch, schedule.stride, schedule.context),
            (regions[:, 1:], _HOLE_PATCH, schedule.stride + _HOLE_EXTRA_STRIDE, 1),
        ):
            patch = min(patch, largest)
            patches = touching(deepen(region, depth).any(1), patch, patch).numpy()
            plans.append(PatchPlan(patches, patch, min(stride, patch), depth, context))
        return plans

    def _schedule(self, kind: _Kind) -> Schedule:
        mostly_missing, scattered, sparse = self.preset
        schedule = mostly_missing if kind.is_mostly_missing else scattered
        schedule = sparse if kind.is_sparse else schedule
        if schedule is mostly_missing and (self.is_stack or kind.is_mixed):
            schedule = schedule._replace(scales=_INFORMED_SCALES)
        if kind.has_holes or kind.is_mixed:  # Values must travel farther.
            schedule = schedule._replace(steps=sparse.steps)
        if kind.has_holes:
            # The start is far off, and small scales or stale groups would keep it so.
            # Large patches also find their like farther away.
            first, last = schedule.scales
            scales = max(first, _HOLE_SCALE), last
            return schedule._replace(scales=scales, rounds_per_search=1, radius=scattered.radius)
        return schedule

    def _finder(self, plan: PatchPlan, schedule: Schedule, lacking: Tensor) -> GroupFinder:
        search = PatchSearch(self.search, schedule.radius, self.seed)
        if self.is_stack:
            search = search.across_frames(len(plan.patches))
        return GroupFinder(plan, search, schedule.group, schedule.searches, lacking)

    def _run(
        self, u: Tensor, missing: Tensor, regions: Tensor, kind: _Kind, advance: Advance
    ) -> Tensor:
        schedule = self._schedule(kind)
        lacking = missing.to(u.dtype).mean(1, keepdim=True)
        plans = [plan for plan in self._plans(regions, schedule) if plan.patches.any()]
        finders = [self._finder(plan, schedule, lacking) for plan in plans]
        images = 1 if self.is_stack else len(u)
        joins_channels = self.is_stack or kind.is_mixed
        unknowns = Unknowns(missing, u, kind.is_sparse, images if joins_channels else None)
        reliable = dilate(~missing, _RELIABLE_WITHIN) if kind.is_mixed else None

        def tie_channels(reliable: Tensor, ridge: float, u: Tensor) -> Tensor:
            root = ChannelMetric(u, reliable, self.is_stack).root(ridge)
            return unknowns.relax(Mixed(ThinPlateEnergy(u), root), u, _START_STEPS)

        def lower_energy(found: _Found, scale: float, u: Tensor) -> Tensor:
            metric = None if reliable is None else ChannelMetric(u, reliable, self.is_stack)
            return unknowns.relax(Sum(_terms(u, found, scale, metric)), u, schedule.steps)

        def solve(u: Tensor, found: _Found, number: int) -> Tensor:
            step = partial(lower_energy, found, schedule.scale(number))
            return recomputed(step, u) if found else u

        gain = _gain(u, missing, images)
        u = u * gain
        if reliable is not None:
            for ridge in _START_RIDGES:
                u = recomputed(partial(tie_channels, reliable, ridge), u)
        search = partial(_search, finders, _searched_axes(u.detach(), kind.axes, self.is_stack))
        momenta = [schedule.momentum] * schedule.rounds
        u = alternate(
            u, search, solve, momenta, advance, rounds_per_search=schedule.rounds_per_search
        )
        return u / gain


def _searched_axes(u: Tensor, count: int, pooled: bool) -> Tensor | None:
    """Return the channels' mixtures that vary most: for a photograph, its brightness.

    Comparing those alone finds groups that are as good, in less time.
    """
    channels = u.shape[1]
    if count == channels:
        return None
    return principal_axes(u, pooled)[:, :count] * (count / channels) ** 0.5


def _search(finders: list[GroupFinder], axes: Tensor | None, u: Tensor, number: int) -> _Found:
    guide = u if axes is None else mix(axes, u)
    found = []
    for finder in finders:
        if (members := finder.members(guide, number)) is not None:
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
    """Return the factor that makes each of `parts` parts of a batch as rough as a photograph.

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
