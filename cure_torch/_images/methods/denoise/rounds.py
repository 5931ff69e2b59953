"""The rounds that remove noise. Values are in units of the noise's standard deviation."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from cure_torch._core.progress import Advance
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.shared.filtering import (
    GROUP,
    FilterPreset,
    filter_rounds,
    plan_filter,
)
from cure_torch._images.methods.shared.groups import SMALLEST_SIDE, GroupFinder, PatchPlan
from cure_torch._images.methods.shared.patch_search import PatchSearch

PRESETS = {
    "fast": FilterPreset(5, stride=7, radius=15),
    "balanced": FilterPreset(7, stride=7, radius=23),
    "best": FilterPreset(10, stride=4, radius=31),
}

# The first round filters the data itself. Each later one puts back a share of what was dropped.
_DATA_SCALE = 1.4
_FIRST_SHARE, _LAST_SHARE = 0.25, 0.1
# A fill spreads each known pixel's noise over its missing neighbours. These powers of the density
# of known pixels raise the first scales and the shares to match.
_SCALE_POWER, _SHARE_POWER = -0.3, -0.7
# Each group's matrix is pushed towards a projection this many times.
_SHARPNESS = 2
# The squared distance that each squared pixel of displacement adds in the patch search.
_NEARNESS = 0.05
_MOST_DROPPED = 2.0  # Where the local variance of what was dropped exceeds this, it is not noise.


@dataclass(frozen=True)
class DenoiseRounds:
    """Cleans a tile whose missing pixels hold a fill.

    is_stack: The images of a batch are frames, and groups reach across them.
    """

    preset: FilterPreset
    search: str
    seed: int
    is_stack: bool = False

    first_scale, last_scale = 1.0, 0.28  # The scales of the second round and of the last.

    @property
    def rounds(self) -> int:
        return self.preset.rounds

    def bytes_per_pixel(self, channels: int) -> int:
        matrices = 3 * 4 * GROUP**2 / self.preset.stride**2
        return round(matrices + 40 + 60 * channels)

    def __call__(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        if min(u.shape[2:]) < SMALLEST_SIDE:
            return u
        rounds = self.rounds
        known = (~mask.missing).to(u.dtype)
        density = _density(known, 1 if self.is_stack else len(u))
        first_scale = self.first_scale * density**_SCALE_POWER
        scales = [_DATA_SCALE * density**_SCALE_POWER]
        for progress in np.linspace(0, 1, rounds - 1).tolist():
            scales.append(first_scale * (self.last_scale / first_scale) ** progress)
        shares = [0, *np.geomspace(_FIRST_SHARE, _LAST_SHARE, rounds - 1).tolist()]
        weights = known * density**_SHARE_POWER

        def pull(estimate: Tensor, number: int) -> Tensor:
            return estimate.addcmul(u - estimate, weights, value=shares[number])

        group_filter = plan_filter(u, self.preset.stride, self.is_stack, _SHARPNESS)
        finder = self._finder(group_filter.plan, u)
        clean = filter_rounds(u, pull, group_filter, finder, scales, [0] * rounds, advance)
        return _keep_what_is_not_noise(u, clean, known)

    def _finder(self, plan: PatchPlan, u: Tensor) -> GroupFinder:
        search = PatchSearch(self.search, self.preset.radius, self.seed)
        if self.is_stack:
            search = search.across_frames(len(plan.patches))
        none_guessed = torch.zeros_like(u[:, :1])
        return GroupFinder(plan, search, GROUP, self.rounds, none_guessed, _NEARNESS)


def _density(known: Tensor, parts: int) -> Tensor:
    """Return the share of known pixels around a known one, for each of `parts` parts of a batch."""
    # Whole numbers add up alike on every device, and in every batch.
    percentages = (100 * _local_mean(known) * known).round().long().reshape(parts, -1)
    density = percentages.sum(1) / (100 * percentages.count_nonzero(1))
    return density.nan_to_num(1).to(known.dtype).view(-1, 1, 1, 1)


def _keep_what_is_not_noise(noisy: Tensor, clean: Tensor, known: Tensor) -> Tensor:
    """Put back most of what was removed, wherever that is far more than noise could explain.

    That happens beside features hundreds of times stronger than the noise, such as stars, where
    float32 cannot resolve a group's weaker directions.
    """
    dropped = (noisy - clean) * known
    variance = _local_mean(dropped.square()).clamp(min=_MOST_DROPPED)
    return clean + dropped * (1 - _MOST_DROPPED / variance)


def _local_mean(image: Tensor) -> Tensor:
    return avg_pool2d(image, 5, stride=1, padding=2, count_include_pad=False)
