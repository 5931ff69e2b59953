"""Predicts a plane's detail from the other dates or bands.

Fine detail repeats from one to the next, while the broad level does not. So a plane's differences
between nearby pixels are regressed on theirs, and a smooth surface later makes up for the rest.
"""

import torch
from torch import Tensor

from cure_torch._images.methods.shared.pyramid import smooth_fill

_LAGS = (1, 3)  # Differences over so many pixels. Longer ones did no better on two cloudy series.
_SAMPLE = 30_000  # So many differences fix a few dozen coefficients well.
_RIDGE = 0.05  # A share of the planes' mean variance. At 0.5, errors were 5% larger.
# The second sweep regresses on planes whose own gaps have been guided once.
_SWEEPS = 2


def find_guide(u: Tensor, missing: Tensor) -> Tensor | None:
    """Return for each plane of (T, C, H, W) the best mixture of the others, if their masks differ.

    In a series the others are the other dates, and in one image the other bands.
    """
    axis = 0 if len(u) > 1 else 1
    if not (missing != missing.narrow(axis, 0, 1)).any():
        return None
    planes, gaps = (x.expand_as(u).movedim(axis, 1).contiguous() for x in (u, missing))
    guide = torch.zeros_like(planes)
    for _ in range(_SWEEPS):
        filled = guide + smooth_fill(planes - guide, gaps, tension=1)
        guide = torch.stack(
            [_mixtures(*planes_and_gaps) for planes_and_gaps in zip(filled, gaps, strict=True)]
        )
    return guide.movedim(1, axis).contiguous()


def _mixtures(planes: Tensor, missing: Tensor) -> Tensor:
    """Predict each of (N, H, W) planes that has gaps from the others, by ridge regression."""
    stride = 2 * len(_LAGS) * planes[0].numel() // _SAMPLE | 1  # An odd one meets every column.
    differences, are_known = [], []
    for axis in (1, 2):
        for lag in (lag for lag in _LAGS if lag < planes.shape[axis]):
            length = planes.shape[axis] - lag
            first, second = (
                planes.narrow(axis, at, length).flatten(1)[:, ::stride] for at in (0, lag)
            )
            gaps = (missing.narrow(axis, at, length).flatten(1)[:, ::stride] for at in (0, lag))
            differences.append(second - first)
            are_known.append(~torch.logical_or(*gaps))
    values, known = torch.cat(differences, 1).double(), torch.cat(are_known, 1)

    # A plane's sums run over its known differences, or else over all less its unknown ones.
    all_products, is_cloudy = values @ values.T, (2 * known.sum(1) < known.shape[1]).tolist()
    itself = torch.eye(len(planes), dtype=values.dtype, device=values.device)
    coefficients = torch.zeros_like(itself)
    for number in missing.any((1, 2)).nonzero()[:, 0].tolist():
        columns = values[:, known[number]] if is_cloudy[number] else values[:, ~known[number]]
        products = columns @ columns.T if is_cloudy[number] else all_products - columns @ columns.T
        others = 1 - itself[number]
        ridge = _RIDGE * products.diagonal().mean() + torch.finfo(planes.dtype).tiny
        system = products * others * others[:, None] + ridge * itself
        coefficients[number] = torch.linalg.solve(system, products[number] * others)
    return (coefficients @ planes.flatten(1).double()).to(planes.dtype).view_as(planes)
