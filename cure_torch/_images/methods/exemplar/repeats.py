"""Finds the offsets at which a picture repeats around a hole, as bricks, tiles and fences do.

A small patch cannot tell one brick from the next, so a fill that grows from the rim may meet
itself out of step. The whole rim, compared at every offset at once, can.
"""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.regions import dilate
from cure_torch._images.methods.exemplar.features import FeatureMaps

_RIM = 8
_NUDGE = 2  # The rim's contrast is the error of moving it by this many pixels.
_TOLERANCE = 0.5  # A repeat may have this share of that error.
_SPREAD = 0.15  # And this much more than the best repeat has.
_LEAST_KNOWN = 0.4  # This share of the hole, and of the rim's contrast, must land on known pixels.
_CANDIDATES = 1024
_FEWEST, _MOST = 3, 24  # With fewer repeats, an odd one could not be told from the others.
_SAMPLES = 8192  # The pixels of the hole's box at which repeats are compared with each other.

_Offsets = NDArray[np.int64]


def repeats(layer: FeatureMaps, box: Box, widths: list[float]) -> Tensor | None:
    """Return the (N, K, 2) offsets at which the rims of the holes in `box` recur, best first.

    Zeros pad them, which no patch of a hole can use. None if no rim recurs.
    """
    known = layer.lacking == 0
    brightness = layer.known[..., 0]
    candidates = _fitting(brightness, known, box)
    chosen = np.zeros((len(widths), _MOST, 2), np.int64)
    for hole_offsets, fitting, width in zip(chosen, candidates, widths, strict=True):
        apart = _far_apart(fitting, int(width / 2) + 1)
        if len(apart) >= _FEWEST:
            hole_offsets[: len(apart)] = apart
    if not chosen.any():
        return None
    offsets = torch.from_numpy(chosen[:, chosen.any((0, 2))]).to(known.device)
    order = _oddness(brightness, known, box, offsets).argsort(dim=1, stable=True)
    return offsets.take_along_dim(order[..., None], 1)


def _fitting(brightness: Tensor, known: Tensor, box: Box) -> list[_Offsets]:
    """Return the offsets at which each rim fits, first those that fit best and fill most."""
    from scipy.fft import next_fast_len

    crop = box.grown(_RIM, known.shape)
    hole = ~known[:, *crop]
    rim = dilate(hole, _RIM) & ~hole
    # Float32 resolves the differences best about the middle of the rim's values.
    lowest = brightness[:, *crop].masked_fill(~rim, torch.inf).amin((1, 2), keepdim=True)
    highest = brightness[:, *crop].masked_fill(~rim, -torch.inf).amax((1, 2), keepdim=True)
    values = (brightness - (lowest + highest).nan_to_num() / 2) * known
    on_rim = values[:, *crop] * rim

    # Each sum over the rim is a correlation. The margin keeps it from wrapping round.
    size = [
        next_fast_len(whole + part // 2, real=True)
        for whole, part in zip(known.shape[1:], crop.shape, strict=True)
    ]

    def spectrum(plane: Tensor) -> Tensor:
        return torch.fft.rfft2(plane.to(values.dtype), size)

    def sums(product: Tensor) -> Tensor:
        return torch.fft.irfft2(torch.view_as_complex(product), size)

    ones = spectrum(known)
    differences = _times_conjugate(ones, spectrum(on_rim.square()))
    differences -= _times_conjugate(spectrum(values), spectrum(2 * on_rim))
    differences += _times_conjugate(spectrum(values.square()), spectrum(rim))
    error = sums(differences)
    contrast = sums(_times_conjugate(ones, spectrum(_contrast(on_rim, rim))))

    in_place = contrast[:, crop.top, crop.left, None, None]
    fits = (error < _TOLERANCE * contrast) & (contrast > _LEAST_KNOWN * in_place)
    if not fits.any():
        return [np.empty((0, 2), np.int64)] * len(known)
    filled = sums(_times_conjugate(ones, spectrum(hole))).round() / hole.sum((1, 2), keepdim=True)
    fits &= filled > _LEAST_KNOWN

    costs = torch.where(fits, error / contrast - _SPREAD * filled, torch.inf).flatten(1)
    costs, places = costs.topk(min(_CANDIDATES, costs.shape[1]), largest=False)
    good = places.masked_fill(costs >= costs[:, :1] + _SPREAD, -1).cpu().numpy()
    corners = np.stack(np.divmod(good, size[1]), 2)
    offsets = corners - (corners >= known.shape[1:]) * size - (crop.top, crop.left)
    return [hole_offsets[is_good] for hole_offsets, is_good in zip(offsets, good >= 0, strict=True)]


def _times_conjugate(a: Tensor, b: Tensor) -> Tensor:
    """Return a times b's conjugate, in real arithmetic so that threads change no bit."""
    return torch.stack([a.real * b.real + a.imag * b.imag, a.imag * b.real - a.real * b.imag], -1)


def _contrast(values: Tensor, rim: Tensor) -> Tensor:
    """Return each rim pixel's squared error when the rim is nudged: the mean of down and across."""
    total = torch.zeros_like(values)
    for axis in (1, 2):
        steps = values - values.roll(_NUDGE, axis)
        both_on_rim = rim & rim.roll(_NUDGE, axis)
        both_on_rim.narrow(axis, 0, _NUDGE).fill_(False)
        total += steps.square() * both_on_rim
    return total / 2


def _far_apart(offsets: _Offsets, cell: int) -> _Offsets:
    """Return the first offset in each square of this side."""
    _, firsts = np.unique(offsets // cell, axis=0, return_index=True)
    return offsets[np.sort(firsts)[:_MOST]]


def _oddness(brightness: Tensor, known: Tensor, box: Box, offsets: Tensor) -> Tensor:
    """Return how far what each offset would copy is from what the others would.

    A rim may fit around another object, which must not be copied into the hole.
    """
    step = math.isqrt(box.area // _SAMPLES) + 1
    y, x = (torch.arange(side.start, side.stop, step, device=known.device) for side in box)
    in_hole = ~known[:, None, y[:, None], x]
    y, x = y[:, None] + offsets[..., 0, None, None], x + offsets[..., 1, None, None]
    inner_y, inner_x = y.clamp(0, known.shape[1] - 1), x.clamp(0, known.shape[2] - 1)
    sources = torch.arange(len(known), device=known.device)[:, None, None, None], inner_y, inner_x
    counted = (in_hole & known[sources] & (y == inner_y) & (x == inner_x)).flatten(2)

    # Sums of integers are the same in any order.
    copies = brightness[sources].flatten(2)
    copies = copies - copies.amin((1, 2), keepdim=True)
    copies = (1024 * copies / copies.amax((1, 2), keepdim=True)).nan_to_num().long() * counted
    means = copies.sum(1, keepdim=True) // counted.sum(1, keepdim=True).clamp(min=1)
    return ((copies - means).square() * counted).sum(2) / counted.sum(2)
