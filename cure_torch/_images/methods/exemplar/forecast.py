"""What a hole's rim says of its inside: which way the picture runs, and what may lie where.

Patches alone know only their next few pixels, so a fill can drift from sand into grass, or bring a
leg along with its shadow. The forecast is a smooth guess that knows the whole rim. It starts the
search, steers it along horizons and beams, and takes back what resembles nothing nearby.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from cure_kernels.anchors import FEATURES
from cure_kernels.cg_step.reference import ratio
from cure_kernels.stacks import chunks
from cure_torch._core.box import Box
from cure_torch._core.regions import dilate
from cure_torch._core.volume import Flags
from cure_torch._images.methods.exemplar.blocks import BLOCK, smooth_blocks, to_pixels
from cure_torch._images.methods.exemplar.features import FeatureMaps

_SMOOTHING = 4  # Slopes are taken on means of this side, so that edges count more than texture.
# Directions are averaged over this many blocks, which spans a hole at the pyramid's smallest size.
_BLOCKS_AVERAGED = 7
_REACH = BLOCK * (_BLOCKS_AVERAGED - 1)
# A step across the picture's edges counts as up to 16 steps along them: as the ratio of the
# structure tensor's eigenvalues, to this power. With a power of 1, a shore rises into the sea.
_MOST_ANISOTROPY, _POWER = 16.0, 1.5
_RIM = 2  # The known pixels this near to a missing one are the rim.
_MOST_RIM_PIXELS = 2048  # A longer rim is thinned, which bounds the cost for each pixel.


class Forecast(NamedTuple):
    """The forecast for a box of the pictures around N holes.

    mean: (N, h, w, FEATURES), the weighted mean of the rim's features.
    variance: (N, h, w, 1), the weighted mean of their squared distance from that.
    metric: (N, h, w, 3), the coefficients of dy^2, dy dx and dx^2 in the squared length of a step.
    box: The place of these maps.
    """

    mean: Tensor
    variance: Tensor
    metric: Tensor
    box: Box

    def at(self, values: Tensor, y: Tensor, x: Tensor, scale: int) -> Tensor:
        """Look up one of the maps at places in a picture that is `scale` times as large."""
        rows = (y // scale - self.box.top).clamp(0, self.box.shape[0] - 1)
        columns = (x // scale - self.box.left).clamp(0, self.box.shape[1] - 1)
        return values[:, rows, columns]


def forecast(layer: FeatureMaps, box: Box) -> Forecast:
    """Return the forecast for the missing pixels in a box, and a margin around it."""
    box = box.grown(_REACH, layer.lacking.shape)
    known_share = 1 - layer.lacking[..., None]
    features = layer.known / known_share.masked_fill(known_share == 0, 1)
    metric = _metric(features[:, *box], layer.lacking[:, *box] == 0)

    is_missing = layer.lacking > 0
    is_rim = dilate(is_missing, _RIM) & (layer.lacking < 0.5)
    missing_on_host, rim_on_host = torch.stack([is_missing, is_rim]).cpu().numpy()
    in_box = np.zeros_like(missing_on_host[0])
    in_box[box] = True
    targets = _places([flags & in_box for flags in missing_on_host], features.device)
    rim = _places([_thinned_rim(flags, in_box) for flags in rim_on_host], features.device)

    holes = torch.arange(len(features), device=features.device)[:, None]
    in_maps = holes, targets.y - box.top, targets.x - box.left
    moments = pad(features[:, *box], (0, 1))
    moments[in_maps] = _rim_moments(targets, metric[in_maps], rim, features[holes, rim.y, rim.x])
    mean, variance = moments.split(FEATURES, 3)
    return Forecast(mean, variance, metric, box)


def _metric(features: Tensor, is_known: Tensor) -> Tensor:
    """Return a metric in which steps along the picture's edges are short. Its determinant is 1."""
    smooth = avg_pool2d(features.permute(0, 3, 1, 2), _SMOOTHING, stride=1)
    down = (smooth[:, :, 2:] - smooth[:, :, :-2])[..., 1:-1]
    across = (smooth[..., 2:] - smooth[..., :-2])[:, :, 1:-1]
    is_valid = avg_pool2d(is_known[:, None].float(), _SMOOTHING + 2, stride=1) == 1
    products = torch.stack([down * down, down * across, across * across], 1).sum(2) * is_valid
    margins = (_SMOOTHING + 1) // 2, (_SMOOTHING + 2) // 2
    products = smooth_blocks(pad(products, 2 * margins), _BLOCKS_AVERAGED)

    vertical, mixed, horizontal = products.unbind(1)
    angle = torch.atan2(2 * mixed, vertical - horizontal)  # This is twice the gradient's angle.
    coherence = ratio(torch.hypot(2 * mixed, vertical - horizontal), vertical + horizontal)
    eigenvalue_ratio = (1 + coherence) / (1 - coherence).clamp(min=0)
    anisotropy = eigenvalue_ratio.pow(_POWER).clamp(max=_MOST_ANISOTROPY)
    mean, swing = (anisotropy + 1 / anisotropy) / 2, (anisotropy - 1 / anisotropy) / 2
    terms = mean + swing * angle.cos(), 2 * swing * angle.sin(), mean - swing * angle.cos()
    return to_pixels(torch.stack(terms, 1), is_known.shape).permute(0, 2, 3, 1)


def _thinned_rim(is_rim: Flags, in_box: Flags) -> Flags:
    """Return the rim in the box, or if ignored pixels fill the box, the rim beyond it."""
    places = np.flatnonzero(is_rim & in_box if (is_rim & in_box).any() else is_rim)
    thinned = np.zeros_like(is_rim)
    thinned.flat[places[:: len(places) // _MOST_RIM_PIXELS + 1]] = True
    return thinned


class _Places(NamedTuple):
    """Some pixels of each of N pictures, as (N, n). Shorter lists repeat, to fill their row.

    is_first: False for those repetitions.
    """

    y: Tensor
    x: Tensor
    is_first: Tensor


def _places(flags: list[Flags], device: torch.device) -> _Places:
    found = [np.argwhere(plane) for plane in flags]
    numbers = np.arange(max(map(len, found)))
    rows: list[NDArray[np.int64]] = [
        np.column_stack([places[numbers % len(places)], numbers < len(places)]) for places in found
    ]
    return _Places(*torch.from_numpy(np.stack(rows)).to(device).unbind(2))


def _rim_moments(targets: _Places, metric: Tensor, rim: _Places, features: Tensor) -> Tensor:
    """Return the mean and the variance of the rim's features, as each target sees them.

    A rim pixel weighs the inverse cube of its distance in the target's metric (Shepard's method).
    Float64 keeps the order of the sums, and so the number of threads, from changing the result.
    """
    a, b, c = metric.double().unbind(2)
    y, x, rim_y, rim_x = (values.double() for values in (targets.y, targets.x, rim.y, rim.x))
    # The squared distance, multiplied out, is a product of two matrices. The 1 keeps it above zero.
    constant = a * y * y + b * y * x + c * x * x + 1
    left = torch.stack([a, b, c, -2 * a * y - b * x, -2 * c * x - b * y, constant], 2)
    right = torch.stack(
        [rim_y**2, rim_y * rim_x, rim_x**2, rim_y, rim_x, torch.ones_like(rim_y)], 1
    )

    features = features.double()
    squares = features.square().sum(2, keepdim=True)
    summands = pad(torch.cat([features, squares], 2), (0, 1), value=1) * rim.is_first[..., None]
    parts = [
        (left[:, chunk] @ right).rsqrt_().pow_(3) @ summands
        for chunk in chunks(left.shape[1], 2 * rim_y.numel())
    ]
    sums = torch.cat(parts, 1)
    mean, mean_square = (sums[..., :-1] / sums[..., -1:]).split(FEATURES, 2)
    variance = (mean_square - mean.square().sum(2, keepdim=True)).clamp(min=0)
    return torch.cat([mean, variance], 2).float()
