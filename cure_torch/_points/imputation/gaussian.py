"""One Gaussian for all rows, fitted by EM. Rows are (n, d) in float64, with NaN in their gaps."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

_ROUNDS = 8  # With a fifth of the cells missing, more change the error by under 0.1%.
_LEAST_RIDGE, _RIDGE = 1e-3, 0.3  # The ridge grows with the root of the width, over the rows.
_VALUES_AT_ONCE = 1 << 22


class Gaussian(NamedTuple):
    """A multivariate Gaussian. `size` is the number of rows that it was fitted to."""

    mean: Tensor
    precision: Tensor
    size: int


class Conditional(NamedTuple):
    """The conditional distribution of some rows' gaps. Each row's gaps are padded to M.

    places: (m, M), their columns.
    is_real: (m, M), false for the padding.
    covariance: (m, M, M), which is zero for the padding.
    filled: (m, d), the rows with their conditional means.
    """

    places: Tensor
    is_real: Tensor
    covariance: Tensor
    filled: Tensor


def fit_gaussian(rows: Tensor) -> Gaussian:
    count, width = rows.shape
    filled = torch.where(rows.isnan(), rows.nanmean(0).nan_to_num(), rows)
    unexplained = rows.isnan().to(rows.dtype).mean(0).diag() / 2
    ridge = _LEAST_RIDGE + _RIDGE * width**0.5 / count
    for number in range(_ROUNDS + 1):
        mean = filled.mean(0)
        covariance = (filled - mean).T @ (filled - mean) / count + unexplained
        covariance.diagonal().add_(ridge)
        gaussian = Gaussian(mean, torch.linalg.inv_ex(covariance).inverse, count)
        if number == _ROUNDS:
            break
        unexplained = torch.zeros_like(covariance)
        for part in parts_with_gaps(rows):
            places, _, gap_covariance, filled[part] = condition(gaussian, rows[part])
            entries = places[:, :, None] * width + places[:, None]
            unexplained.view(-1).index_add_(
                0, entries.flatten(), gap_covariance.flatten(), alpha=1 / count
            )
    return gaussian


def conditional_means(gaussian: Gaussian, rows: Tensor) -> Tensor:
    filled = rows.clone()
    for part in parts_with_gaps(rows):
        filled[part] = condition(gaussian, rows[part]).filled
    return filled


def parts_with_gaps(rows: Tensor, row_values: int = 0) -> Iterator[Tensor]:
    """Yield the numbers of the rows that have gaps, in parts that need little padding.

    row_values: The working memory that a row needs, besides its covariance.
    """
    ranked, order = rows.isnan().sum(1).sort(descending=True, stable=True)
    counts, first = ranked.tolist(), 0
    stop = len(counts) - counts.count(0)
    while first < stop:
        size = max(1, _VALUES_AT_ONCE // (4 * counts[first] ** 2 + rows.shape[1] + row_values))
        yield order[first : min(first + size, stop)]
        first += size


def condition(gaussian: Gaussian, rows: Tensor, left_out: Tensor | None = None) -> Conditional:
    """Return the distribution of each row's gaps, given its known values.

    left_out: (m, d). For a row that the Gaussian was fitted to, that row filled; else the mean.
        It is taken out of the fit, or the Gaussian would seem to know the row's hidden values.
    """
    mean, precision, count = gaussian
    missing = rows.isnan()
    places = missing.to(torch.uint8).argsort(dim=1, descending=True, stable=True)
    places = places[:, : int(missing.sum(1).max())]
    is_real = missing.gather(1, places)

    removed = torch.zeros_like(rows) if left_out is None else left_out - mean
    mean = mean - removed / max(count - 1, 1)
    offsets = (rows - mean).masked_fill_(missing, 0)
    pulls = offsets @ precision
    blocks = precision[places[:, :, None], places[:, None]]
    if left_out is not None:  # The formula of Sherman and Morrison.
        update = removed @ precision
        update /= (count - 1 - (update * removed).sum(1, keepdim=True)).clamp(min=1e-3).sqrt()
        pulls += update * (update * offsets).sum(1, keepdim=True)
        update = update.gather(1, places)
        blocks += update[:, :, None] * update[:, None]

    are_real = is_real[:, :, None] & is_real[:, None]
    blocks = blocks * are_real + (~is_real).to(rows.dtype).diag_embed()
    covariance = torch.linalg.inv_ex(blocks).inverse * are_real
    changes = -(covariance @ pulls.gather(1, places)[..., None])[..., 0]
    filled = torch.where(missing, mean, rows).scatter_add_(1, places, changes)
    return Conditional(places, is_real, covariance, filled)
