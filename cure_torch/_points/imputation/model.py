"""Predicts the gaps of standardised rows, (n, d) in float64 with NaN in those gaps.

A Gaussian gives one prediction. Each weighing of a row's group gives two more: the members' own
values, and the Gaussian's prediction plus what it misses on the members. Hidden known cells then
choose each column's blend of the seven, and tell the size of its errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from cure_kernels.precision import matmul
from cure_torch._core.blending import best_weights
from cure_torch._core.error_model import FLOOR, ErrorModel
from cure_torch._core.progress import Advance, share_of
from cure_torch._points.imputation import groups
from cure_torch._points.imputation.gaussian import (
    Gaussian,
    condition,
    conditional_means,
    fit_gaussian,
    parts_with_gaps,
)

_CANDIDATES = 7
# A longer table is sampled down to this many rows, so that the time grows linearly.
_MOST_ROWS = 100_000
_GAUSSIAN_ROWS = 10_000
_ROWS_AT_ONCE = 100_000
_RELEVANCE_POWER = 1.5  # Of a column's coefficient. From 1 to 2.5 the error moves by 0.3%.
_TRIAL_ROWS, _MOST_COPIES = 1200, 4  # Small tables are tried several times over.
_HIDDEN_SHARE = 0.1
_PULL = 10  # A column's blend is drawn to that of all columns, by this over its hidden cells.
_FEWEST_ERRORS = 40  # With fewer hidden numbers, the Gaussian's own deviation serves.


class _Predictions(NamedTuple):
    """For g gaps: their rows and columns, (g, 7) values, and (g, 3) signs of a large error."""

    rows: Tensor
    columns: Tensor
    values: Tensor
    doubts: Tensor


@dataclass
class RowModel:
    """The model of a table's rows that predicts their gaps.

    owners: (d,), the table's column that each of these comes from.
    rows: The table's rows, or a sample of them, filled.
    keys: A hash of each as it was given, in rising order.
    blends: (d, 7), the weights of the predictions.
    usual_errors: (d,), their mean size.
    """

    gaussian: Gaussian
    owners: Tensor
    rows: Tensor
    keys: Tensor
    seed: int
    blends: Tensor
    usual_errors: Tensor
    error_model: ErrorModel | None = None

    @classmethod
    def fit(
        cls, rows: Tensor, owners: Tensor, are_numbers: Tensor, seed: int, advance: Advance
    ) -> Self:
        """Fit to (n, d) rows. `are_numbers` flags the columns that need standard deviations."""
        generator = np.random.default_rng(seed)
        rows = rows[_sample(len(rows), _MOST_ROWS, generator, rows.device)]
        gaussian = fit_gaussian(rows[:_GAUSSIAN_ROWS])
        keys, order = _hash(rows).sort(stable=True)
        rows = rows[order]
        filled = conditional_means(gaussian, rows)
        even = rows.new_full((rows.shape[1], _CANDIDATES), 1 / _CANDIDATES)
        model = cls(gaussian, owners, filled, keys, seed, even, torch.ones_like(even[:, 0]))
        if len(rows) > 1:
            # This lets the members of later groups hold good guesses.
            model.rows = model.predict(rows, share_of(advance, 0.8))[0]
            model._try(rows, are_numbers, generator)
        advance(0.2)
        return model

    def predict(self, rows: Tensor, advance: Advance) -> tuple[Tensor, Tensor]:
        """Return the rows filled, and the standard deviation of each filled value's error."""
        filled, std = rows.clone(), torch.zeros_like(rows)
        missing = rows.isnan()
        if len(self.rows) == 1:
            return torch.where(missing, self.rows, rows), missing.to(rows.dtype)
        keys, gaps = _hash(rows), int(missing.sum())
        itself = torch.searchsorted(self.keys, keys).clamp(max=len(self.keys) - 1)
        itself = torch.where(self.keys[itself] == keys, itself, -1)
        for found in self._predictions(rows, itself):
            at = found.rows, found.columns
            filled[at] = (found.values * self.blends[found.columns]).sum(1)
            std[at] = found.doubts[:, 0]
            if self.error_model:
                std[at] = std.new_tensor(self.error_model(self._features(found)))
            advance(len(found.rows) / gaps)
        return filled, std

    def _predictions(self, rows: Tensor, itself: Tensor) -> Iterator[_Predictions]:
        members, width = self.rows.float(), rows.shape[1]
        pulls = ((self.rows - self.gaussian.mean) @ self.gaussian.precision).float()
        is_exact = len(members) <= groups.EXACT_UP_TO
        row_values = 4 * groups.GROUP * (width + groups.GROUP) + is_exact * len(members)
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[first : first + _ROWS_AT_ONCE]
            proposed = None
            if not is_exact:
                guesses = conditional_means(self.gaussian, chunk).float()
                proposed = groups.propose(guesses, members, self.seed)
            for part in parts_with_gaps(chunk, row_values):
                candidates = None if proposed is None else proposed[part]
                found = self._predict_part(
                    chunk[part], itself[first + part], candidates, members, pulls
                )
                yield found._replace(rows=first + part[found.rows])

    def _predict_part(
        self,
        rows: Tensor,
        itself: Tensor,
        candidates: Tensor | None,
        members: Tensor,
        pulls: Tensor,
    ) -> _Predictions:
        """Predict some rows' gaps.

        `pulls` are the members' offsets from the mean times the precision.
        """
        # A Gaussian of only a sample has so many rows that no single one sways it.
        is_fitted = (itself >= 0) & (self.gaussian.size == len(self.rows))
        left_out = torch.where(is_fitted[:, None], self.rows[itself], self.gaussian.mean)
        places, is_real, covariance, filled = condition(self.gaussian, rows, left_out)

        missing, queries = rows.isnan(), filled.float()
        metric = matmul(missing.float(), self._relevance) * ~missing
        metric /= metric.sum(1, keepdim=True).clamp(min=FLOOR)
        group = groups.find_members(queries, metric, members, itself, candidates)
        weights = groups.weigh((members[group] - queries[:, None]) * metric.sqrt()[:, None])

        at_gaps = group[:, :, None], places[:, None]
        values, guesses = members[at_gaps], filled.gather(1, places)[:, None]
        misses = matmul(pulls[at_gaps], covariance.float())
        blended = matmul(weights, values), matmul(weights, misses)
        predictions = torch.cat([guesses, blended[0], guesses + blended[1]], 1)
        local = matmul(weights[:, :1], (values - blended[0][:, :1]).square())[:, 0]
        variances = covariance.diagonal(dim1=1, dim2=2), local, predictions.var(1)
        doubts = torch.stack(variances, 2).clamp(min=0).sqrt()
        return _Predictions(
            is_real.nonzero()[:, 0], places[is_real], predictions.mT[is_real], doubts[is_real]
        )

    @cached_property
    def _relevance(self) -> Tensor:
        """(d, d): for a gap in each column, how much the others count in the distance."""
        precision, is_same = self.gaussian.precision, self.owners[:, None] == self.owners
        sizes = (precision / precision.diagonal()[:, None]).abs() + FLOOR
        sizes = sizes.masked_fill(is_same, 0) ** _RELEVANCE_POWER
        shares = sizes / sizes.sum(1, keepdim=True) / is_same.sum(1, keepdim=True)
        return shares.nan_to_num(0).float()

    def _try(self, rows: Tensor, are_numbers: Tensor, generator: np.random.Generator) -> None:
        """Hide some known cells of some rows, and learn the blends and the errors from them."""
        count = min(_TRIAL_ROWS, _MOST_COPIES * len(rows))
        itself = _sample(max(count, len(rows)), count, generator, rows.device) % len(rows)
        truth, owners = rows[itself], self.owners.cpu().numpy()
        flags = _hide(truth.isnan().cpu().numpy(), owners, generator)
        hidden = torch.from_numpy(flags).to(rows.device)
        if not hidden.any():
            return
        parts = zip(*self._predictions(truth.masked_fill(hidden, torch.nan), itself), strict=True)
        found = _Predictions(*map(torch.cat, parts))
        found = _Predictions(*(values[hidden[found.rows, found.columns]] for values in found))
        errors = (found.values - truth[found.rows, found.columns, None]).cpu().numpy()
        columns = found.columns.cpu().numpy()

        blends = _choose_blends(errors, owners[columns], owners)
        sizes = abs((errors * blends[columns]).sum(1))
        sums, counts = (np.bincount(columns, weights, len(owners)) for weights in (sizes, None))
        self.blends = rows.new_tensor(blends)
        self.usual_errors = rows.new_tensor((sums + sizes.mean()) / (counts + 1))
        chosen = np.flatnonzero(are_numbers.cpu().numpy()[columns])
        if len(chosen) >= _FEWEST_ERRORS:
            chosen = generator.permutation(chosen)
            self.error_model = ErrorModel.fit(self._features(found)[chosen], sizes[chosen])

    def _features(self, found: _Predictions) -> np.ndarray:
        signs = torch.cat([found.doubts, self.usual_errors[found.columns, None]], 1)
        return np.asarray((signs + 100 * FLOOR).log().cpu())

    def to_state(self) -> dict[str, Any]:
        """Return plain arrays, so that what users save names neither a device nor this module."""
        tensors = {name: getattr(self, name) for name in _TENSORS} | {
            "mean": self.gaussian.mean,
            "precision": self.gaussian.precision,
        }
        error_model = self.error_model and tuple(self.error_model)
        more = {"size": self.gaussian.size, "seed": self.seed, "error_model": error_model}
        return {name: tensor.cpu().numpy() for name, tensor in tensors.items()} | more

    @classmethod
    def from_state(cls, state: dict[str, Any], device: torch.device) -> Self:
        def tensor(name: str) -> Tensor:
            return torch.tensor(state[name], device=device)

        return cls(
            gaussian=Gaussian(tensor("mean"), tensor("precision"), state["size"]),
            seed=state["seed"],
            error_model=state["error_model"] and ErrorModel(*state["error_model"]),
            **{name: tensor(name) for name in _TENSORS},
        )


_TENSORS = ("owners", "rows", "keys", "blends", "usual_errors")


def _sample(count: int, most: int, generator: np.random.Generator, device: torch.device) -> Tensor:
    return torch.from_numpy(generator.permutation(count)[:most]).to(device)


def _hash(rows: Tensor) -> Tensor:
    """Return a number for each row, which only an identical row shares."""
    bits = rows.float().nan_to_num(torch.inf).view(torch.int32).long()
    factors = np.random.default_rng(0).integers(1 << 62, size=rows.shape[1]) | 1
    return (bits * torch.from_numpy(factors).to(rows.device)).sum(1)


def _hide(missing: np.ndarray, owners: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Choose a share of the known cells in each row. The columns of one owner go together."""
    _, firsts, owners = np.unique(owners, return_index=True, return_inverse=True)
    draws = generator.random((len(missing), len(firsts))) + missing[:, firsts]
    count = max(1, round(_HIDDEN_SHARE * len(firsts)))
    return (draws <= np.sort(draws)[:, count - 1, None])[:, owners] & ~missing


def _choose_blends(errors: np.ndarray, error_owners: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Return (d, 7) weights from (g, 7) errors, each of which belongs to one table column."""
    errors_by_owner = {
        owner: errors[error_owners == owner] for owner in np.unique(error_owners).tolist()
    }
    pooled = np.concatenate(
        [part / np.sqrt(np.mean(part**2) + FLOOR) for part in errors_by_owner.values()]
    )
    common = best_weights(pooled, _PULL / len(pooled))
    blends = np.tile(common, (len(owners), 1))
    for owner, part in errors_by_owner.items():
        cells = len(part) / np.count_nonzero(owners == owner)
        blends[owners == owner] = best_weights(part, _PULL / cells, common)
    return blends
