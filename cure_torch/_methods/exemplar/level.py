"""The search and the energy at one size of the picture.

The energy is the sum, over the patches that touch the hole, of their squared distances to known
patches (Wexler, Shechtman and Irani, 2007). `search` lowers it by finding nearer patches. With the
matches fixed it is diagonal, so `vote` finds its minimum in one step.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from cure_kernels import patch_match, patch_vote
from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.patch_match.terms import Cost, Tries
from cure_torch._core.box import Box
from cure_torch._core.regions import dilate, touching
from cure_torch._methods.exemplar.features import COLOURS, Layer

_GUESS_TRUST = 0.05  # A filled pixel counts this much, and a known one 1.
_FORGIVEN = 0.9  # A match may be shifted by this share of its difference in mean colour.
_NEARNESS = 2.5  # A match that lies one hole's width away costs 1 + this times as much.
_TEXTURE_GAIN = 0.02  # A vote is smoother than its voters, and would else draw ever flatter ones.


class Matches(NamedTuple):
    """For each guess and anchor, the offset of its match and the shift of its colour."""

    offsets: Tensor
    shifts: Tensor


class Level:
    """A hole at one size, with the patches that it may take.

    layer: The picture at this size.
    finer: The picture at twice the size, if there is one. Matches can then lie between pixels.
    box, width: The hole's place and width at this size.
    patch, stride: The patches that cover it.
    """

    def __init__(
        self, layer: Layer, finer: Layer | None, box: Box, width: float, patch: int, stride: int
    ) -> None:
        spacing = 1 if finer is None else 2
        self.source = layer.known if finer is None else _block_means(finer.known)
        self.usable = usable_corners(layer, finer, patch)

        crop = box.grown(patch - 1, layer.lacking.shape)
        self.known, self.lacking = layer.known[crop].contiguous(), layer.lacking[crop].contiguous()
        self.anchors = Anchors(*crop.shape, crop.top, crop.left, patch, stride, spacing)
        self._places = self.anchors.places(self.known.device)
        self._corners = self.anchors.corners(self.known.device)
        self._touches_hole = touching(self.lacking > 0, patch, patch)[self._corners]

        # Next to the hole the colour is known, but the texture depends on the fill.
        rim = dilate(self.lacking > 0, layer.texture_reach) & (self.lacking == 0)
        self._kept, self._voted = self.known * ~rim[..., None], self.lacking + rim
        self._rim_colours = rim[..., None] & (torch.arange(FEATURES, device=rim.device) < COLOURS)

        forgiven = self.known.new_zeros(FEATURES)
        forgiven[:COLOURS] = _FORGIVEN
        self._cost = Cost(forgiven, _NEARNESS / (width * spacing))
        self._texture_gain = 1 + _TEXTURE_GAIN * self.lacking[..., None]
        self.trust_guesses(torch.ones_like(self.lacking, dtype=torch.bool))

    def trust_guesses(self, guessed: Tensor) -> None:
        """Say which missing pixels hold a guess. The others count for nothing."""
        self._trust = 1 - self.lacking + _GUESS_TRUST * self.lacking * guessed
        patch = self.anchors.patch
        means = avg_pool2d(avg_pool2d(self._trust[None], (patch, 1), 1), (1, patch), 1)
        self._weights = means[0][self._corners] * self._touches_hole
        self._active = self._weights > 0

    def search(self, guesses: Tensor, matches: Matches, tries: Tries) -> Matches:
        return Matches(
            *patch_match(
                guesses,
                self._trust,
                self.source,
                self.usable,
                self.anchors,
                self._active,
                matches.offsets,
                self._cost,
                tries,
            )
        )

    def vote(self, matches: Matches) -> Tensor:
        """The guesses (S, h, w, FEATURES) that have the least energy for these matches."""
        guesses = patch_vote(
            self._kept, self._voted, self.source, self.anchors, *matches, self._weights
        )
        guesses = torch.where(self._rim_colours, self.known, guesses)
        guesses[..., COLOURS:] *= self._texture_gain
        return guesses

    def random_matches(self, guesses: int, generator: torch.Generator) -> Matches:
        corners = self.usable.nonzero()
        shape = (guesses, *self.anchors.shape)
        picks = torch.randint(len(corners), shape, generator=generator, device="cpu")
        offsets = corners[picks.to(corners.device)] - self._places
        return Matches(offsets.int(), self.known.new_zeros(*shape, FEATURES))

    def repeat(self, offsets: Tensor) -> Matches | None:
        """Give each anchor the first of (N, 2) offsets that it can use. None if any has none."""
        chosen = torch.zeros_like(self._places)
        waiting = self._active.clone()
        for offset in offsets:
            wanted = self._places + offset
            tops = wanted[..., 0].clamp(0, self.usable.shape[0] - 1)
            lefts = wanted[..., 1].clamp(0, self.usable.shape[1] - 1)
            inside = (tops == wanted[..., 0]) & (lefts == wanted[..., 1])
            takes = waiting & inside & self.usable[tops, lefts]
            chosen = torch.where(takes[..., None], offset, chosen)
            waiting &= ~takes
        if waiting.any():
            return None
        return Matches(chosen[None].int(), self.known.new_zeros(1, *self.anchors.shape, FEATURES))

    def inherit(self, coarse: Anchors, matches: Matches, generator: torch.Generator) -> Matches:
        """The matches of the nearest anchors of the level above, or random ones if unusable."""
        tops, lefts = self._corners
        centres_y = (tops + self.anchors.top + self.anchors.patch / 2) / 2
        centres_x = (lefts + self.anchors.left + self.anchors.patch / 2) / 2
        rows, columns = coarse.nearest(centres_y, centres_x)
        offsets = matches.offsets[:, rows, columns] * (2 * self.anchors.spacing // coarse.spacing)

        tops, lefts = (self._places + offsets).unbind(3)
        tops = tops.clamp(0, self.usable.shape[0] - 1)
        lefts = lefts.clamp(0, self.usable.shape[1] - 1)
        offsets = (torch.stack([tops, lefts], 3) - self._places).int()
        spares = self.random_matches(len(offsets), generator).offsets
        offsets = torch.where(self.usable[tops, lefts][..., None], offsets, spares)
        return Matches(offsets, matches.shifts[:, rows, columns])


def usable_corners(layer: Layer, finer: Layer | None, patch: int) -> Tensor:
    """For each corner in a level's source, whether the patch there is wholly known."""
    lacking, side = (layer.lacking, patch) if finer is None else (finer.lacking, 2 * patch)
    if min(lacking.shape) < side:
        return lacking.new_zeros(0, 0, dtype=torch.bool)
    return ~touching(lacking > 0, side, side)


def _block_means(features: Tensor) -> Tensor:
    """The mean of the 2 x 2 block at each position."""
    rows = features[:-1] + features[1:]
    return (rows[:, :-1] + rows[:, 1:]).div_(4)
