"""Finds the offsets at which a picture repeats around a hole, as bricks, tiles and fences do.

A small patch cannot tell one brick from the next, so a fill that grows from the rim may meet
itself out of step. The whole rim, compared at every offset at once, can.
"""

import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.regions import dilate
from cure_torch._methods.exemplar.features import Layer

_RIM = 8
_NUDGE = 2  # The rim's contrast is the error of moving it by this many pixels.
_TOLERANCE = 0.5  # A repeat may have this share of that error.
_SPREAD = 0.15  # And this much more than the best repeat has.
_LEAST_KNOWN = 0.4  # This share of the hole, and of the rim's contrast, must land on known pixels.
_CANDIDATES = 1024
_FEWEST, _MOST = 3, 24  # With fewer repeats, an odd one could not be told from the others.
_SAMPLES = 4096  # The pixels of the hole at which repeats are compared with each other.


def repeats(layer: Layer, box: Box, width: float) -> Tensor:
    """The (N, 2) offsets at which the rim of the hole in `box` recurs, best first."""
    known = layer.lacking == 0
    brightness = layer.known[..., 0]
    offsets = _far_apart(_fitting(brightness, known, box), int(width / 2) + 1)
    if len(offsets) < _FEWEST:
        return offsets[:0]
    return offsets[_oddness(brightness, known, box, offsets).argsort(stable=True)]


def _fitting(brightness: Tensor, known: Tensor, box: Box) -> Tensor:
    """The offsets at which the rim fits, first those that fit best and fill most."""
    crop = box.grown(_RIM, known.shape)
    hole = ~known[crop]
    rim = dilate(hole, _RIM) & ~hole
    values = (brightness - brightness[crop][rim].median()) * known
    on_rim = values[crop] * rim

    # Each sum over the rim is a correlation. The margin keeps it from wrapping round.
    size = [
        -(-(whole + part // 2) // 32) * 32
        for whole, part in zip(known.shape, crop.shape, strict=True)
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

    top, left = crop[0].start, crop[1].start
    fits = (error < _TOLERANCE * contrast) & (contrast > _LEAST_KNOWN * contrast[top, left])
    filled = sums(_times_conjugate(ones, spectrum(hole))).round() / hole.count_nonzero()
    fits &= filled > _LEAST_KNOWN

    costs, order = (error[fits] / contrast[fits] - _SPREAD * filled[fits]).sort(stable=True)
    good = costs < costs[:1] + _SPREAD
    corners = fits.nonzero()[order[good][:_CANDIDATES]]
    wrapped = corners >= corners.new_tensor(known.shape)
    return corners - wrapped * corners.new_tensor(size) - corners.new_tensor([top, left])


def _times_conjugate(a: Tensor, b: Tensor) -> Tensor:
    """In real arithmetic, since the bits of a complex product depend on the thread count."""
    return torch.stack([a.real * b.real + a.imag * b.imag, a.imag * b.real - a.real * b.imag], -1)


def _contrast(values: Tensor, rim: Tensor) -> Tensor:
    """Each rim pixel's squared error when the rim is nudged: the mean of down and across."""
    total = torch.zeros_like(values)
    for axis in (0, 1):
        steps = values - values.roll(_NUDGE, axis)
        both_on_rim = rim & rim.roll(_NUDGE, axis)
        both_on_rim.narrow(axis, 0, _NUDGE).fill_(False)
        total += steps.square() * both_on_rim
    return total / 2


def _far_apart(offsets: Tensor, cell: int) -> Tensor:
    """The first offset in each square of this side."""
    firsts: dict[tuple[int, int], int] = {}
    for number, (row, column) in enumerate((offsets // cell).tolist()):
        firsts.setdefault((row, column), number)
    return offsets[list(firsts.values())[:_MOST]]


def _oddness(brightness: Tensor, known: Tensor, box: Box, offsets: Tensor) -> Tensor:
    """How far what each offset would copy is from what the others would.

    A rim may fit round another object, which must not be copied into the hole.
    """
    pixels = (~known[box]).nonzero() + offsets.new_tensor([box.top, box.left])
    stride = len(pixels) // _SAMPLES + 1
    wanted = pixels[::stride] + offsets[:, None]
    y = wanted[..., 0].clamp(0, known.shape[0] - 1)
    x = wanted[..., 1].clamp(0, known.shape[1] - 1)
    counted = known[y, x] & (y == wanted[..., 0]) & (x == wanted[..., 1])

    # Sums of integers are the same in any order.
    copies = brightness[y, x]
    copies = copies - copies.min()
    copies = (1024 * copies / copies.max()).nan_to_num().long() * counted
    means = copies.sum(0) // counted.sum(0).clamp(min=1)
    return ((copies - means).square() * counted).sum(1) / counted.sum(1)
