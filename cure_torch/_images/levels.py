"""Each channel's value range, which makes the result follow any scale and offset of the input."""

from typing import NamedTuple

import torch
from torch import Tensor

_SAMPLE = 1 << 18
_TAIL = 0.002  # The share of known values at each end that is ignored as outliers.


class Levels(NamedTuple):
    """The known values' extremes, middle and robust range; each (B, C, 1, 1), in float64."""

    lowest: Tensor
    highest: Tensor
    middle: Tensor
    span: Tensor

    def normalise(self, batch: Tensor, missing: Tensor, dtype: torch.dtype) -> Tensor:
        """Known values near [-1/2, 1/2], and zeros in place of the rest."""
        result = batch.new_empty(batch.shape, dtype=dtype)
        for c in range(batch.shape[1]):
            plane = batch[:, c].to(torch.float64, copy=True)
            result[:, c] = plane.sub_(self.middle[:, c]).div_(self.span[:, c])
        return result.masked_fill_(missing, 0)

    def restore(self, plane: Tensor, channel: int) -> Tensor:
        """One normalised (B, H, W) channel on its own scale, kept within its known range."""
        lowest, highest, middle, span = (level[:, channel] for level in self)
        return (plane * span).add_(middle).clamp_(lowest, highest)


def measure_levels(batch: Tensor, missing: Tensor) -> Levels:
    """Raises if an image or channel has no known value, or an infinite one."""
    items, channels = batch.shape[:2]
    wide = batch.dtype.itemsize > (4 if batch.is_floating_point() else 2)
    rows = []
    for item in range(items):
        for channel, unknown in enumerate(missing[item].expand(channels, -1, -1)):
            plane = batch[item, channel].to(torch.float64 if wide else torch.float32, copy=True)
            lowest = plane.masked_fill_(unknown, torch.inf).amin()
            highest = plane.masked_fill_(unknown, -torch.inf).amax()
            # An odd stride does not fall in step with the usual widths.
            sample = plane.masked_fill_(unknown, torch.nan).flatten()[
                :: plane.numel() // _SAMPLE | 1
            ]
            tails = sample.nanquantile(
                sample.new_tensor([_TAIL, 1 - _TAIL]), interpolation="nearest"
            )
            rows.append(torch.stack([lowest, highest, *tails]))
    lowest, highest, low, high = torch.stack(rows).double().T.reshape(4, items, channels, 1, 1)

    if not (finite := lowest.isfinite() & highest.isfinite()).all():
        item, channel = (~finite).nonzero()[0, :2].tolist()
        where = f" in image {item}" * (items > 1) + f" in channel {channel}" * (
            missing.shape[1] > 1
        )
        if missing[item, channel % missing.shape[1]].all():
            raise ValueError(
                f"there is no known pixel{where}: every one is masked or NaN "
                "(in the mask, non-zero means missing)"
            )
        raise ValueError(f"a known pixel is infinite{where}: mask it, or set it to NaN")

    low, high = torch.where(high > low, low, lowest), torch.where(high > low, high, highest)
    span = torch.maximum(high - low, (highest - lowest) / 1000)
    return Levels(lowest, highest, low / 2 + high / 2, torch.where(span > 0, span, 1))
