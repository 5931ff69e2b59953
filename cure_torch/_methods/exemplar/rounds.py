"""The rounds of the exemplar method: search and vote, from a small copy of the picture upwards."""

from itertools import cycle
from typing import NamedTuple

import torch
from torch import Tensor

from cure_kernels.anchors import Anchors
from cure_kernels.patch_match.terms import Tries
from cure_torch._core.box import Box
from cure_torch._core.regions import dilate
from cure_torch._methods.exemplar.features import Layer
from cure_torch._methods.exemplar.level import Level, Matches, usable_corners
from cure_torch._methods.exemplar.repeats import repeats


class Preset(NamedTuple):
    """How much work the method does.

    starts: Independent fills of the smallest copy, which are then averaged.
    rounds: Searches and votes at each size.
    stride: The step between patches at all but the smallest size.
    """

    starts: int
    rounds: int
    stride: int


PRESETS = {
    "fast": Preset(starts=1, rounds=1, stride=4),
    "balanced": Preset(starts=6, rounds=5, stride=3),
    "best": Preset(starts=16, rounds=8, stride=3),
}

_COARSEST_WIDTH = 28  # The picture is halved until the hole is no wider than this.
_COARSEST_PATCH, _PATCH = 6, 9
_LEAST_SOURCES = 64  # A size with fewer usable patches is not searched.
_FINE_REACH = 16  # Inherited matches are only refined, within this many pixels.
_RIM_PASSES = 2  # Searches from random matches, before anything is guessed.
_JUMPS = (8, 4, 2)
_DRAWS = 8191


class Solution(NamedTuple):
    """The matches at the largest size that was searched.

    anchors: Their grid.
    offsets: (rows, columns, 2).
    features: (h, w, FEATURES), the vote on the grid's crop.
    """

    anchors: Anchors
    offsets: Tensor
    features: Tensor


def match_hole(layer: Layer, box: Box, width: float, preset: Preset, seed: int) -> Solution | None:
    """Match the patches that touch the hole in `box`. None if too few patches are known."""
    layers = _pyramid(layer, width)
    coarsest = len(layers) - 1
    if not layers or width / 2**coarsest > 4 * _COARSEST_WIDTH:
        return None

    def level_at(depth: int, patch: int, stride: int) -> Level:
        finer = layers[depth - 1] if depth else None
        return Level(layers[depth], finer, box.shrunk(2**depth), width / 2**depth, patch, stride)

    search = _Search(seed, layer.known.device)

    def refine(level: Level, matches: Matches) -> Matches:
        for _ in range(preset.rounds):
            matches = search(level, level.vote(matches), matches, _FINE_REACH)
        return matches

    finest = level_at(0, _PATCH, preset.stride)
    if repeated := finest.repeat(repeats(layer, box, width)):
        level, matches = finest, refine(finest, repeated)
    else:
        level = level_at(coarsest, _COARSEST_PATCH, stride=1)
        matches = _start(level, preset, search)
        for depth in reversed(range(coarsest)):
            above = level.anchors
            level = level_at(depth, _PATCH, preset.stride) if depth else finest
            matches = refine(level, level.inherit(above, matches, search.generator))
    return Solution(level.anchors, matches.offsets[0], level.vote(matches)[0])


def _pyramid(layer: Layer, width: float) -> list[Layer]:
    """The sizes to search, largest first."""
    if usable_corners(layer, None, _PATCH).sum() < _LEAST_SOURCES:
        return []
    layers = [layer]
    while len(layers) == 1 or width > _COARSEST_WIDTH:
        half = layers[-1].halved()
        if usable_corners(half, layers[-1], _PATCH).sum() < _LEAST_SOURCES:
            break
        layers.append(half)
        width /= 2
    return layers


class _Search:
    """Passes of PatchMatch, each with the next jump and new random tries."""

    def __init__(self, seed: int, device: torch.device) -> None:
        self.generator = torch.Generator().manual_seed(seed % 2**63)
        draws = torch.randint(2**16, (_DRAWS, 2), generator=self.generator, device="cpu")
        self._draws = draws.int().to(device)
        self._first_draws = cycle((draws[:64, 0] % _DRAWS).tolist())
        self._jumps = cycle(_JUMPS)

    def __call__(self, level: Level, guesses: Tensor, matches: Matches, reach: int) -> Matches:
        tries = Tries(next(self._jumps), reach, self._draws, next(self._first_draws))
        return level.search(guesses, matches, tries)


def _start(level: Level, preset: Preset, search: _Search) -> Matches:
    """Grow several fills inwards from the rim, and match their mean.

    A smooth start would draw smooth patches, so at first only known pixels are compared.
    """
    reach = max(level.usable.shape) // 2
    matches = level.random_matches(preset.starts, search.generator)
    guesses = level.known.expand(preset.starts, -1, -1, -1)
    guessed = level.lacking < 1
    level.trust_guesses(torch.zeros_like(guessed))
    for _ in range(_RIM_PASSES):
        matches = search(level, guesses, matches, reach)
    for _ in range(max(guessed.shape)):
        matches = search(level, guesses, matches, reach)
        guesses = level.vote(matches)
        level.trust_guesses(guessed)
        if guessed.all():
            break
        guessed = dilate(guessed, 1)

    mean = guesses.mean(0, keepdim=True)
    matches = Matches(matches.offsets[:1], matches.shifts[:1])
    for _ in range(preset.rounds):
        matches = search(level, mean, matches, reach)
    for _ in range(preset.rounds):
        matches = search(level, level.vote(matches), matches, reach)
    return matches
