"""The grid Laplacian for an anisotropic field, such as parallel ridges, which it smooths along."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cure_kernels import grid_laplacian

# Differences span this many pixels. At 1, the noise of single pixels would hide the direction.
_LAG = 2
# A variance needs at least this many pairs of pixels, and gains nothing from more than the sample.
_FEWEST_PAIRS, _SAMPLE = 200, 1 << 20
_SLIGHT = 1.3  # Directions that differ by less than this factor are not worth the slower operator.
_STRONGEST = 6  # A greater factor would slow the solver down.
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))  # Down and across, to each kind of neighbour.


class Anisotropy(NamedTuple):
    """The weights of the edges across, down, and along the two diagonals."""

    across: float = 1
    down: float = 1
    falling: float = 0
    rising: float = 0

    def laplacian(self, image: Tensor) -> Tensor:
        if self == Anisotropy():
            return grid_laplacian(image)
        total = torch.zeros_like(image)
        for weight, (down, across) in zip(self, _STEPS, strict=True):
            if weight:
                steps = torch.sub(*_pairs(image, down, across))
                first, second = _pairs(total, down, across)
                first.add_(steps, alpha=weight)
                second.sub_(steps, alpha=weight)
        return total


def measure_anisotropy(u: Tensor, missing: Tensor) -> Anisotropy:
    """Find the metric in which the known values vary alike in all directions."""
    known = u.masked_fill(missing, torch.nan)
    near = [_variation(known, _LAG * down, _LAG * across) for down, across in _STEPS]
    far = _variation(known, 0, 2 * _LAG) + _variation(known, 2 * _LAG, 0)
    if not (min(near) > 0 and far > 0):
        return Anisotropy()
    # The variation grows as this power of the distance, so these are the squared distances.
    power = min(max(math.log2(far / (near[0] + near[1])), 1), 2)
    across, down, falling, rising = (variation ** (2 / power) for variation in near)
    across, down = max(across, down / _STRONGEST), max(down, across / _STRONGEST)
    skew = (falling - rising) / 4
    diagonal = min(abs(skew), 0.8 * across, 0.8 * down)
    if max(across, down) + diagonal < _SLIGHT * (min(across, down) - diagonal):
        return Anisotropy()
    size = math.sqrt(across * down - diagonal**2)
    weights = down - diagonal, across - diagonal, diagonal * (skew < 0), diagonal * (skew > 0)
    return Anisotropy(*(weight / size for weight in weights))


def _variation(known: Tensor, down: int, across: int) -> float:
    """Return the mean square of the differences over this step, or 0 if there are too few."""
    if min(known.shape[2:]) <= 2 * _LAG:
        return 0
    stride = known.numel() // _SAMPLE + 1
    squares = torch.sub(
        *(pixels[:, :, ::stride] for pixels in _pairs(known, down, across))
    ).square_()
    count = int((~squares.isnan()).count_nonzero())
    # Short sums, and then NumPy's, give the same bits whatever the thread count.
    return float(squares.nansum(3).cpu().numpy().sum()) / count if count >= _FEWEST_PAIRS else 0


def _pairs(image: Tensor, down: int, across: int) -> tuple[Tensor, Tensor]:
    """Return views of the pixels, and of those that lie one such step from them."""
    height, width = image.shape[2] - down, image.shape[3] - abs(across)
    first, second = max(-across, 0), max(across, 0)
    return image[..., :height, first : first + width], image[..., down:, second : second + width]
