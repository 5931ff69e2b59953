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
from cure_torch._images.methods.exemplar.features import COLOURS, FeatureMaps
from cure_torch._images.methods.exemplar.forecast import Forecast

_GUESS_TRUST = 0.025  # A filled pixel counts this much, and a known one 1.
_FORECAST_TRUST = 0.008  # Trusted as a vote is, the blurred forecast breaks up fences.
_FORGIVEN = 0.97  # A match may be shifted by this share of its difference in mean colour.
_NEARNESS = 0.6  # A match that lies one hole's width away costs 1 + this times as much.
# A vote is smoother than the patches that it averages. Its texture is raised by this share, or it
# would attract ever flatter patches.
_TEXTURE_GAIN = 0.1
# A guess is foreign if it lies this many standard deviations from the forecast. With half as many,
# fills lose detail. With no limit, a shadow brings the leg that cast it.
_FOREIGN = 2.5
# At larger sizes, the picture's own fine detail would count as foreign.
_MOST_RESTRAINED_SCALE = 4


class Matches(NamedTuple):
    """For each hole, guess and anchor, the offset of its match and the shift of its colour."""

    offsets: Tensor
    shifts: Tensor


class SearchLevel:
    """The holes at one scale of the pyramid, with the patches that they may copy.

    layer: Their pictures at this size.
    finer: Those at twice the size, if there are any. Matches can then lie between pixels.
    box, widths: The place that they share, and their (N,) widths, at this size.
    patch, stride: The patches that cover them.
    """

    def __init__(
        self,
        layer: FeatureMaps,
        finer: FeatureMaps | None,
        box: Box,
        widths: Tensor,
        patch: int,
        stride: int,
    ) -> None:
        spacing = 1 if finer is None else 2
        self.source = layer.known if finer is None else _block_means(finer.known)
        self.usable = usable_corners(layer, finer, patch)

        crop = box.grown(patch - 1, layer.lacking.shape)
        self.known, self.lacking = (part[:, *crop].contiguous() for part in layer[:2])
        self.anchors = Anchors(*crop.shape, crop.top, crop.left, patch, stride, spacing)
        self._places = self.anchors.places(self.known.device)
        self._corners = self.anchors.corners(self.known.device)
        self._active = touching(self.lacking > 0, patch, patch)[:, *self._corners]

        # Next to the hole the colour is known, but the texture depends on the fill.
        rim = dilate(self.lacking > 0, layer.texture_reach) & (self.lacking == 0)
        self._kept, self._voted = self.known * ~rim[..., None], self.lacking + rim
        is_colour = torch.arange(FEATURES, device=rim.device) < COLOURS
        self._rim_colours = rim[:, None, ..., None] & is_colour

        self._texture_gain = 1 + _TEXTURE_GAIN * self.lacking[:, None, ..., None] * ~is_colour

        self.trust_guesses(torch.ones_like(self.lacking, dtype=torch.bool))

        self._price = (_NEARNESS / spacing / widths)[:, None, None, None].square()
        self._cost = plain_cost(self._price, self.anchors)
        self._expected: tuple[Tensor, Tensor] | None = None

    def trust_guesses(self, is_voted: Tensor) -> None:
        """Say which missing pixels hold a vote. The others hold the forecast, which counts less."""
        guess_trust = torch.where(is_voted, _GUESS_TRUST, _FORECAST_TRUST).float()
        self._trust = 1 - self.lacking + guess_trust * self.lacking
        patch = self.anchors.patch
        means = avg_pool2d(avg_pool2d(self._trust, (patch, 1), 1), (1, patch), 1)
        self._weights = means[:, *self._corners] * self._active

    def follow(self, forecast: Forecast, scale: int) -> None:
        """Steer the search by the forecast from a picture that is `scale` times smaller."""
        anchors, device = self.anchors, self.known.device
        tops, lefts = (corners + anchors.patch // 2 for corners in self._corners)
        metric = forecast.at(forecast.metric, tops + anchors.top, lefts + anchors.left, scale)
        self._cost = self._cost._replace(metric=self._price * metric)
        if scale <= _MOST_RESTRAINED_SCALE:
            y = torch.arange(anchors.top, anchors.top + anchors.height, device=device)[:, None]
            x = torch.arange(anchors.left, anchors.left + anchors.width, device=device)
            mean, variance = (forecast.at(maps, y, x, scale)[:, None] for maps in forecast[:2])
            is_free = self.lacking[:, None, ..., None] == 1
            self._expected = mean, torch.where(is_free, _FOREIGN**2 * variance, torch.inf)

    def first_guesses(self, count: int) -> Tensor:
        """Return so many copies of the forecast's mean, with the known pixels in place."""
        assert self._expected is not None  # The smallest size always follows a forecast.
        guess = self.known[:, None] + self.lacking[:, None, ..., None] * self._expected[0]
        return guess.expand(-1, count, -1, -1, -1)

    def restrained(self, guesses: Tensor) -> Tensor:
        """Replace the guesses that lie far outside the forecast by its mean, with a soft limit."""
        if self._expected is None:
            return guesses
        mean, limit = self._expected
        excess = ((guesses - mean).square_().sum(4, keepdim=True) / limit).nan_to_num_()
        return torch.lerp(mean, guesses, 1 / (1 + excess.square_()))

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
        """Return the guesses (N, S, h, w, FEATURES) with the least energy for these matches."""
        guesses = patch_vote(
            self._kept, self._voted, self.source, self.anchors, *matches, self._weights
        )
        return torch.where(self._rim_colours, self.known[:, None], guesses.mul_(self._texture_gain))

    def random_matches(self, guesses: int, generator: torch.Generator) -> Matches:
        """Give each anchor one of the usable patches, all of which are equally likely."""
        ranks = self.usable.flatten(1).cumsum(1, dtype=torch.int32)
        rows, columns = self.anchors.shape
        draws = torch.randint(2**31, (guesses * rows * columns,), generator=generator, device="cpu")
        picks = torch.searchsorted(
            ranks, (draws.to(ranks.device) % ranks[:, -1:]).int(), right=True
        )
        across = self.usable.shape[2]
        corners = torch.stack([picks // across, picks % across], 2)
        return self._unshifted(corners.view(-1, guesses, rows, columns, 2) - self._places)

    def repeat(self, offsets: Tensor) -> tuple[Matches, list[bool]]:
        """Give each anchor the first of its hole's (N, K, 2) offsets that it can use.

        Also say for each hole whether all its anchors found one.
        """
        offsets = offsets[:, :, None, None]
        allowed, is_usable = nearest_allowed(self.usable, self._places, offsets)
        is_usable &= (allowed == offsets).all(4)
        is_served, first = is_usable.max(1, keepdim=True)
        chosen = allowed.take_along_dim(first[..., None], 1)
        are_whole = (is_served[:, 0] | ~self._active).flatten(1).all(1)
        return self._unshifted(chosen), are_whole.tolist()

    def inherit(self, coarse: Anchors, matches: Matches, generator: torch.Generator) -> Matches:
        """Take the matches of the nearest anchors one level up, or random ones if unusable."""
        tops, lefts = self._corners
        centres_y = (tops + self.anchors.top + self.anchors.patch / 2) / 2
        centres_x = (lefts + self.anchors.left + self.anchors.patch / 2) / 2
        nearest = coarse.nearest(centres_y, centres_x)
        offsets = matches.offsets[:, :, *nearest] * (2 * self.anchors.spacing // coarse.spacing)

        offsets, is_usable = nearest_allowed(self.usable, self._places, offsets)
        spares = self.random_matches(offsets.shape[1], generator).offsets
        offsets = torch.where(is_usable[..., None], offsets.int(), spares)
        return Matches(offsets, matches.shifts[:, :, *nearest])

    def _unshifted(self, offsets: Tensor) -> Matches:
        return Matches(offsets.int(), self.known.new_zeros(*offsets.shape[:4], FEATURES))


def plain_cost(price: Tensor, anchors: Anchors) -> Cost:
    """Return the cost for which all directions are alike.

    price: (N, 1, 1, 1). At the distance d, a match costs 1 + sqrt(price) d times as much.
    """
    is_colour = torch.arange(FEATURES, device=price.device) < COLOURS
    metric = price * price.new_tensor([1, 0, 1])
    return Cost(_FORGIVEN * is_colour.float(), metric.expand(-1, *anchors.shape, -1))


def nearest_allowed(usable: Tensor, places: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor]:
    """Shorten the offsets that leave the source, and say which then meet a usable patch."""
    tops, lefts = (places + offsets).unbind(4)
    tops = tops.clamp(0, usable.shape[1] - 1)
    lefts = lefts.clamp(0, usable.shape[2] - 1)
    holes = torch.arange(len(offsets), device=offsets.device)[:, None, None, None]
    return torch.stack([tops, lefts], 4) - places, usable[holes, tops, lefts]


def usable_corners(layer: FeatureMaps, finer: FeatureMaps | None, patch: int) -> Tensor:
    """Return, for each corner in a level's sources, whether the patch there is wholly known."""
    lacking, side = (layer.lacking, patch) if finer is None else (finer.lacking, 2 * patch)
    if min(lacking.shape[1:]) < side:
        return lacking.new_zeros(len(lacking), 0, 0, dtype=torch.bool)
    return ~touching(lacking > 0, side, side)


def _block_means(features: Tensor) -> Tensor:
    """Return the mean of the 2 x 2 block at each position."""
    rows = features[:, :-1] + features[:, 1:]
    return (rows[:, :, :-1] + rows[:, :, 1:]).div_(4)
