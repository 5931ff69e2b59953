"""The rounds of the exemplar method: search and vote, from a small copy of the picture upwards."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_kernels.anchors import Anchors
from cure_torch._core.box import Box
from cure_torch._images.methods.exemplar.features import FeatureMaps
from cure_torch._images.methods.exemplar.forecast import forecast
from cure_torch._images.methods.exemplar.level import Matches, SearchLevel, usable_corners
from cure_torch._images.methods.exemplar.repeats import repeats
from cure_torch._images.methods.exemplar.tries import RandomTries


class ExemplarPreset(NamedTuple):
    """How much work the method does.

    starts: Independent fills of the smallest copy, which are then averaged.
    rounds: Searches and votes at each size.
    first_stride: The step between patches at the smallest size.
    stride: That at the others.
    """

    starts: int
    rounds: int
    first_stride: int
    stride: int


PRESETS = {
    "fast": ExemplarPreset(starts=1, rounds=1, first_stride=2, stride=4),
    "balanced": ExemplarPreset(starts=1, rounds=6, first_stride=1, stride=3),
    "best": ExemplarPreset(starts=4, rounds=8, first_stride=1, stride=3),
}

_COARSEST_WIDTH = 28  # The picture is halved until the hole is no wider than this.
_COARSEST_PATCH, _PATCH = 6, 7
_LEAST_SOURCES = 64  # A size with fewer usable patches is not searched.
_FINE_REACH = 64  # Inherited matches are only refined, within this many pixels.
_EXTRA_ROUNDS = 3  # The smallest size is cheap, and what is foreign must be taken back there.
_RIM_PASSES = 2  # Searches from random matches, before the first vote.


class Solution(NamedTuple):
    """The matches of some holes, at the largest size that was searched.

    holes: Their numbers in the batch.
    anchors: The grid.
    offsets: (N, rows, columns, 2).
    features: (N, h, w, FEATURES), the vote on the grid's crop.
    """

    holes: list[int]
    anchors: Anchors
    offsets: Tensor
    features: Tensor


def match_holes(
    layer: FeatureMaps, box: Box, widths: list[float], preset: ExemplarPreset, seed: int
) -> Iterator[Solution]:
    """Match the patches that touch the holes in `box`. Holes that need the same steps share them.

    A hole with too few known patches around it is in no solution.
    """
    pyramid = _Pyramid(_halvings(layer, max(widths)), box, widths, preset)
    depths = pyramid.depths()
    if not depths:
        return
    tries = RandomTries(seed, layer.known.device)

    def refine(level: SearchLevel, matches: Matches) -> Matches:
        for _ in range(preset.rounds):
            guesses = level.restrained(level.vote(matches))
            matches = level.search(guesses, matches, tries(_FINE_REACH))
        return matches

    def finish(holes: list[int], level: SearchLevel, matches: Matches) -> Solution:
        return Solution(holes, level.anchors, matches.offsets[:, 0], level.vote(matches)[:, 0])

    if (offsets := repeats(layer, box, widths)) is not None:
        matches, are_whole = pyramid.finest.repeat(offsets)
        if holes := [hole for hole in depths if are_whole[hole]]:
            level = pyramid.of(holes).finest
            yield finish(holes, level, refine(level, Matches(*(part[holes] for part in matches))))
            depths = {hole: depth for hole, depth in depths.items() if hole not in holes}

    for coarsest in sorted(set(depths.values())):
        holes = [hole for hole, depth in depths.items() if depth == coarsest]
        holes_pyramid = pyramid.of(holes)
        level = holes_pyramid.level(coarsest, _COARSEST_PATCH, preset.first_stride)
        expected = forecast(holes_pyramid.layers[coarsest], box.shrunk(2**coarsest))
        level.follow(expected, scale=1)
        matches = _start(level, preset, tries)
        for depth in reversed(range(coarsest)):
            above = level.anchors
            level = (
                holes_pyramid.level(depth, _PATCH, preset.stride) if depth else holes_pyramid.finest
            )
            level.follow(expected, scale=2 ** (coarsest - depth))
            matches = refine(level, level.inherit(above, matches, tries.generator))
        yield finish(holes, level, matches)


def _halvings(layer: FeatureMaps, width: float) -> list[FeatureMaps]:
    """Return the sizes that a hole of this width may need, largest first."""
    layers = [layer]
    for _ in range(_depth_for(width)):
        layers.append(layers[-1].halved())
    return layers


def _depth_for(width: float) -> int:
    return max(1, math.ceil(math.log2(width / _COARSEST_WIDTH)))


@dataclass
class _Pyramid:
    """The pictures around some holes at each size. `box` and `widths` are at the first."""

    layers: list[FeatureMaps]
    box: Box
    widths: list[float]
    preset: ExemplarPreset

    def depths(self) -> dict[int, int]:
        """Return the pyramid level at which each hole starts, leaving out holes with too few
        sources.
        """
        pairs = zip(self.layers, [None, *self.layers], strict=False)
        counts = torch.stack([usable_corners(*pair, _PATCH).sum((1, 2)) for pair in pairs], 1)
        searchable = (counts.cpu().numpy() >= _LEAST_SOURCES).cumprod(1).sum(1).tolist()
        depths = {}
        for hole, (width, levels) in enumerate(zip(self.widths, searchable, strict=True)):
            depth = min(_depth_for(width), levels - 1)
            if depth >= 0 and width / 2**depth <= 4 * _COARSEST_WIDTH:
                depths[hole] = depth
        return depths

    def of(self, holes: list[int]) -> "_Pyramid":
        if len(holes) == len(self.widths):
            return self
        layers = [
            FeatureMaps(known[holes], lacking[holes], reach)
            for known, lacking, reach in self.layers
        ]
        return _Pyramid(layers, self.box, [self.widths[hole] for hole in holes], self.preset)

    def level(self, depth: int, patch: int, stride: int) -> SearchLevel:
        layer, finer = self.layers[depth], self.layers[depth - 1] if depth else None
        widths = layer.known.new_tensor(self.widths) / 2**depth
        return SearchLevel(layer, finer, self.box.shrunk(2**depth), widths, patch, stride)

    @cached_property
    def finest(self) -> SearchLevel:
        return self.level(0, _PATCH, self.preset.stride)


def _start(level: SearchLevel, preset: ExemplarPreset, tries: RandomTries) -> Matches:
    """Grow fills inwards from the rim, over the forecast, and match their mean."""
    reach = max(level.usable.shape[1:]) // 2
    matches = level.random_matches(preset.starts, tries.generator)
    guesses = expected = level.first_guesses(preset.starts)
    distances = _distances_from_rim(level.lacking)
    last = int(distances.max())
    distances = distances.to(level.known.device)
    level.trust_guesses(distances < 0)
    for _ in range(_RIM_PASSES):
        matches = level.search(guesses, matches, tries(reach))
    for distance in range(last + 1):
        matches = level.search(guesses, matches, tries(reach))
        is_reached = distances <= distance
        guesses = torch.where(is_reached[:, None, ..., None], level.vote(matches), expected)
        level.trust_guesses(is_reached)

    matches = Matches(matches.offsets[:, :1], matches.shifts[:, :1])
    guess = guesses.mean(1, keepdim=True)
    for _ in range(preset.rounds + _EXTRA_ROUNDS):
        matches = level.search(level.restrained(guess), matches, tries(reach))
        guess = level.vote(matches)
    return matches


def _distances_from_rim(lacking: Tensor) -> Tensor:
    """Return, on the host, each pixel's steps from the nearest one that is at all known."""
    from scipy.ndimage import distance_transform_cdt

    planes = (lacking == 1).cpu().numpy()
    return torch.from_numpy(np.stack([distance_transform_cdt(plane) for plane in planes]))
