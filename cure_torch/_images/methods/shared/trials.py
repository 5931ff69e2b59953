"""Trials, which hide known values under gaps like the real ones so that a fill can be scored."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.regions import are_scattered, wide_gaps
from cure_torch._core.volume import Flags
from cure_torch._images.masks.areas import label
from cure_torch._images.masks.mask import Mask

FEWEST_HIDDEN = 100  # Fewer errors than this are too few to judge by.

# Trials hide twice as many entries as are missing, and enough for some of the widest gaps,
# within these bounds.
_GAPS, _LEAST, _MOST = 12, 15_000, 100_000
_MOST_TRIALS, _MOST_COPIES = 6, 200
_MOST_STACK_TRIALS = 2  # Each frame of a stack is a case of its own.
# A trial hides about the share that is missing, within these bounds. Gaps that ran together more
# than the real ones do would favour other fills.
_LEAST_SHARE, _MOST_SHARE = 0.05, 0.2
_MOST_OF_KNOWN = 0.5  # More trials on a small image would only hide the same values again.
# Where few pixels are known, each that is hidden makes the rest harder, but is a case of its own.
_SCATTERED_SHARE, _SCATTERED_GOAL = 0.1, 2500
_HOLE = 20  # Among scattered gaps, chance leaves none this wide.
_LARGEST_SIDE = 1024
_SALT = 29  # This is mixed into the seed, which may be the very one that the mask was drawn with.
# A sparse trial hides so few pixels that the mask keeps its character, in a square of this side.
SPARSE_SHARE, _SPARSE_SIDE, _SPARSE_SALT = 1 / 17, 96, 17


class Trial(NamedTuple):
    """A part of an image or a stack in which some known values are hidden.

    truth: Its normalised values.
    box: Where it lies.
    mask: The hidden entries are its wanted ones. The real gaps are ignored.
    """

    truth: Tensor
    mask: Mask[Tensor]
    box: Box

    @property
    def damaged(self) -> Tensor:
        return self.truth.masked_fill(self.mask.missing, 0)

    def at_hidden(self, values: Tensor) -> np.ndarray:
        return np.asarray(values[self.mask.wanted.expand_as(values)].cpu(), float)

    def squared_error(self, guess: Tensor) -> Tensor:
        """Return the sum of a fill's squared errors at the hidden entries."""
        return ((guess - self.truth) * self.mask.wanted).square().sum()


def make_sparse_trial(u: Tensor, missing: Tensor, seed: int) -> Trial:
    """Return a trial that hides single known pixels in the middle of a (T, C, H, W) stack."""
    top, left = (max(0, (side - _SPARSE_SIDE) // 2) for side in u.shape[2:])
    box = Box.of(top, left, _SPARSE_SIDE, _SPARSE_SIDE).overlap(Box.whole(u.shape))
    missing = missing.expand_as(u)[..., *box]
    draws = np.random.default_rng([seed, _SPARSE_SALT]).random((len(u), 1, *box.shape))
    hidden = torch.from_numpy(draws < SPARSE_SHARE).to(u.device) & ~missing
    return Trial(u[..., *box].contiguous(), Mask(missing | hidden, hidden), box)


def make_trials(u: Tensor, missing: Tensor, gaps: Tensor, seed: int) -> Iterator[Trial]:
    """Yield trials near some `gaps` of one (T, C, H, W) image or stack."""
    generator = np.random.default_rng([seed, _SALT])
    is_scattered = are_scattered(gaps, ~missing)
    shapes = (wide_gaps(gaps, _HOLE) if is_scattered else gaps).cpu().numpy()
    known, places = ~missing.cpu().numpy(), np.argwhere(gaps.any((0, 1)).cpu().numpy())
    border_share = np.count_nonzero(shapes & _at_border(shapes)) / (np.count_nonzero(shapes) or 1)
    planes = known.shape[0] * known.shape[1]
    share = np.clip(np.count_nonzero(shapes) / np.count_nonzero(known), _LEAST_SHARE, _MOST_SHARE)
    widest = _widest(shapes)
    goal = np.clip(max(2 * int(gaps.count_nonzero()), _GAPS * widest**2), _LEAST, _MOST)
    goal = min(goal, _MOST_OF_KNOWN * np.count_nonzero(known))
    if is_scattered and not widest:
        goal, share = _SCATTERED_GOAL, _SCATTERED_SHARE * known.mean()
    side = max(math.sqrt(goal / share / planes), 2.5 * widest)
    shape = [min(round(side), _LARGEST_SIDE, limit) for limit in u.shape[2:]]

    for _ in range(_MOST_TRIALS if len(u) == 1 else _MOST_STACK_TRIALS):
        y, x = generator.choice(places).tolist()
        box = Box.of(y, x, 1, 1).centred(shape, u.shape)
        known_here = known[..., *box]
        hidden = _copies(shapes, known_here, share, generator)
        # A gap at the border is harder to fill, so a trial has them as often as the image does.
        if generator.random() > border_share and (inland := hidden & ~_at_border(hidden)).any():
            hidden = inland
        if is_scattered:
            hidden |= known_here & (generator.random(known_here.shape) < _SCATTERED_SHARE)
        if len(known_here) == 1:  # An image must keep something. A frame has its neighbours.
            hidden &= (known_here & ~hidden).any((2, 3), keepdims=True)
        if hidden.any() and (known_here & ~hidden).any((0, 2, 3)).all():
            wanted = torch.from_numpy(hidden).to(u.device)
            yield Trial(u[..., *box].contiguous(), Mask(missing[..., *box] | wanted, wanted), box)
            goal -= np.count_nonzero(hidden)
        if goal <= 0:
            return


def _widest(shapes: Flags) -> int:
    from scipy.ndimage import find_objects

    extents = find_objects(label(shapes[..., ::2, ::2].max((0, 1)))[0])
    return 2 * max((min(Box(*sides).shape) for sides in extents), default=0)


def _copies(shapes: Flags, known: Flags, share: float, generator: np.random.Generator) -> Flags:
    """Return known entries under flipped and shifted copies of the real gaps."""
    hidden, places = np.zeros_like(known), np.argwhere(shapes.any((0, 1)))
    whole, enough = Box.whole(known.shape), share * np.count_nonzero(known)
    for _ in range(_MOST_COPIES if len(places) else 0):
        # A pixel of a real gap lands anywhere in the trial.
        top, left = (generator.choice(places) - generator.integers(whole.shape)).tolist()
        window = Box.of(top, left, *whole.shape)
        inside = window.overlap(Box.whole(shapes.shape))
        copy = np.zeros_like(known)
        copy[..., *inside.within(window)] = shapes[..., *inside]
        copy = np.flip(copy, tuple(axis for axis in (2, 3) if generator.random() < 0.5))
        hidden |= np.roll(copy, generator.integers(known.shape[:2]).tolist(), (0, 1)) & known
        if np.count_nonzero(hidden) >= enough:
            break
    return hidden


def _at_border(gaps: Flags) -> Flags:
    """Return the (H, W) pixels of the gaps that touch the border in some plane."""
    numbers, _ = label(np.max(gaps, (0, 1)))
    rim = np.concatenate([numbers[0], numbers[-1], numbers[:, 0], numbers[:, -1]])
    return np.isin(numbers, rim[rim > 0])
