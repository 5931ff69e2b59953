"""Normalises each channel's values, so that results follow any scale and offset of the input."""

import math
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from cure_torch._core.tensors import to_dtype

_SAMPLE = 1 << 15  # So many values place a quantile well enough.
_TAIL = 0.002  # The share of known values at each end that is ignored as outliers.
# The bulk of the values leaves out this share at each end. A value is extreme if it lies so many
# of the bulk's widths beyond it. Noise never does, nor does a highlight in an 8-bit photograph.
_BULK_TAIL, _EXTREME = 0.02, 8


class Normalisation(NamedTuple):
    """Statistics of each channel's known values. Each field is (B, C, 1, 1), in float64.

    lowest, highest: Their extremes.
    middle, span: The centre and the width of their range, without outliers.
    floor, ceiling: Values beyond these are extreme: a sun, a star or a hot pixel.
    """

    lowest: Tensor
    highest: Tensor
    middle: Tensor
    span: Tensor
    floor: Tensor
    ceiling: Tensor

    def normalise(self, batch: Tensor, missing: Tensor, dtype: torch.dtype) -> Tensor:
        """Return the batch with known values near [-1/2, 1/2], and zeros for the missing ones."""
        result = batch.new_empty(batch.shape, dtype=dtype)
        for rows in _bands(batch):
            band = batch[:, :, rows].to(torch.float64, copy=True).sub_(self.middle)
            result[:, :, rows] = band.masked_fill_(missing[:, :, rows], 0).div_(self.span)
        return result

    def restore(self, u: Tensor, dtype: torch.dtype, clip: bool) -> Tensor:
        """Undo `normalise`. With `clip`, the values are kept within each channel's known range.

        If `clip`, within each channel's known range.
        """
        result = u.new_empty(u.shape, dtype=dtype)
        for rows in _bands(u):
            band = (u[:, :, rows] * self.span).add_(self.middle)
            if clip:
                band.clamp_(self.lowest, self.highest)
            result[:, :, rows] = to_dtype(band, dtype)
        return result


def _bands(batch: Tensor) -> list[slice]:
    """Return ranges of rows whose float64 copies are small. On the CPU they fit the cache."""
    entries = 1 << 20 if batch.device.type == "cpu" else 1 << 24
    step = max(1, entries // batch[:, :, 0].numel())
    return [slice(first, first + step) for first in range(0, batch.shape[2], step)]


def measure_normalisation(batch: Tensor, missing: Tensor) -> Normalisation:
    """Return the normalisation of each image in a batch."""
    is_wide = batch.dtype.itemsize > (4 if batch.is_floating_point() else 2)
    dtype = torch.float64 if is_wide else torch.float32
    lows, highs = [], []
    for rows in _bands(batch):
        band = batch[:, :, rows].to(dtype, copy=True, memory_format=torch.contiguous_format)
        lows.append(band.masked_fill(missing[:, :, rows], torch.inf).amin((2, 3), keepdim=True))
        highs.append(band.masked_fill_(missing[:, :, rows], -torch.inf).amax((2, 3), keepdim=True))
    lowest, highest = reduce(torch.minimum, lows).double(), reduce(torch.maximum, highs).double()
    empty = lowest > highest
    lowest, highest = lowest.masked_fill(empty, 0), highest.masked_fill(empty, 0)

    stride = math.isqrt(batch[0, 0].numel() // _SAMPLE)
    if stride % 2 == 0:  # An even one would meet only one colour of a mosaic.
        stride += 1
    sample = batch[..., ::stride, ::stride].to(dtype)
    sample = sample.masked_fill(missing[..., ::stride, ::stride], torch.nan).flatten(2)
    lower, negated_upper = _lower_tails(torch.stack([sample, -sample]))
    (low, bulk_low), (high, bulk_high) = lower.split(1, 2), (-negated_upper).split(1, 2)

    is_spread = high > low
    low, high = torch.where(is_spread, low, lowest), torch.where(is_spread, high, highest)
    span = torch.maximum(high - low, (highest - lowest) / 1000)  # Float32 resolves no more.
    span = torch.where(span > 0, span, 1)
    reach = torch.where(bulk_high > bulk_low, _EXTREME * (bulk_high - bulk_low), torch.inf)
    return Normalisation(
        lowest, highest, low / 2 + high / 2, span, bulk_low - reach, bulk_high + reach
    )


def _lower_tails(sample: Tensor) -> Tensor:
    """Return the quantiles `_TAIL` and `_BULK_TAIL` of (..., n) values with NaNs: (..., 2, 1)."""
    is_unknown = sample.isnan()
    last = sample.shape[-1] - 1 - is_unknown.sum(-1, keepdim=True)
    places = (last * sample.new_tensor([_TAIL, _BULK_TAIL])).round().long().clamp(min=0)
    count = min(sample.shape[-1], math.ceil(_BULK_TAIL * sample.shape[-1]) + 1)
    ranked = sample.masked_fill(is_unknown, torch.inf).topk(count, largest=False).values
    return ranked.gather(-1, places).nan_to_num(0, 0, 0).double()[..., None]


def shared_normalisation(frames: Tensor, missing: Tensor) -> Normalisation:
    """Return one normalisation for all frames of a stack."""
    one_below_another = (x.transpose(0, 1).flatten(1, 2)[None] for x in (frames, missing))
    return measure_normalisation(*one_below_another)
