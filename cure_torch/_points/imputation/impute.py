"""Fill the missing cells of a table."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl
import torch
from torch import Tensor

from cure_torch._core.checks import check_integer
from cure_torch._core.device import Device, never_compiled, resolve_device
from cure_torch._core.notices import warn
from cure_torch._core.progress import Advance, progress_bar, share_of
from cure_torch._core.tensors import as_tensor, on_host
from cure_torch._points.imputation.arrays import ArrayImputer
from cure_torch._points.imputation.frame_adapters import PolarsAdapter, adapter_for
from cure_torch._points.imputation.frames import FrameImputer, deviations, why_left_alone
from cure_torch._points.imputation.markers import array_without_markers, read_without_markers
from cure_torch._tables.columns.frames import is_frame
from cure_torch._tables.columns.kinds import read_columns


@never_compiled
def impute(
    table: Any,
    *,
    return_std: bool = False,
    device: Device = None,
    seed: int = 0,
    progress: bool = False,
) -> Any:
    """Return a copy of the table with its missing cells filled from similar rows.

    Numbers, booleans, categories and dates get values of their own kind. Identifiers, free text and
    columns with no known value are left alone, with a warning if they have gaps. No gradient flows.

    A marker such as -9999 that lies far from the rest of its column counts as missing. In a frame,
    codes, angles and one-hot columns get values that can occur. A warning names each such guess.

    Args:
        table: A pandas or polars frame, whose nulls, NaNs and empty texts are missing; or an (n, d)
            array or tensor, whose NaNs and masked entries are. In a frame, a column of whole
            numbers gets whole numbers.
        return_std: Also estimate the standard deviation of each filled number's error.
        device: The device to compute on. By default it is that of a tensor, and for other input a
            GPU if one works.
        seed: The seed for choosing the known cells that are hidden to validate the models.
        progress: Show a progress bar on standard error.

    Returns:
        The table in its own type, with its dtypes, index and known cells unchanged. With
        `return_std`, a pair of that and a table of standard deviations. Those are 0 for a known
        cell, NaN for a category, and in days for a date.

    Examples:
        >>> import numpy as np
        >>> from cure_torch import impute
        >>> x = np.arange(40.0)
        >>> table = np.stack([x, 2 * x], 1)
        >>> table[10, 1] = np.nan
        >>> impute(table)[10].round()
        array([10., 20.])
    """
    check_integer("seed", seed, 0)
    fill = _fill_frame if is_frame(table) else _fill_array
    with progress_bar("Imputing", 1, progress) as advance:
        filled, std = fill(table, resolve_device(device, table), seed, advance)
    return (filled, std) if return_std else filled


def fit_frame(
    adapter: PolarsAdapter, device: torch.device, seed: int, advance: Advance
) -> FrameImputer:
    """Fit to a user's frame, and warn of the gaps that will stay."""
    if not adapter.columns:
        raise ValueError("the table has no columns")
    readings = read_without_markers(
        adapter, partial(read_columns, decimal=None, keep_constants=True)
    )
    warn_of_gaps_left(
        [
            f"{reading.name!r} {reason}"
            for reading, series in zip(readings, adapter.columns, strict=True)
            if has_gaps(series) and (reason := why_left_alone(reading))
        ]
    )
    return FrameImputer.fit(adapter, readings, device, seed, advance)


def fit_array(
    values: np.ndarray, device: torch.device, seed: int, advance: Advance
) -> ArrayImputer:
    imputer = ArrayImputer.fit(values, device, seed, advance)
    empty = np.flatnonzero(np.isnan(values).all(0) & (len(values) > 0))
    warn_of_gaps_left([f"column {place} is empty" for place in empty])
    return imputer


def has_gaps(column: pl.Series) -> bool:
    return (column.fill_nan(None) if column.dtype.is_float() else column).has_nulls()


def warn_of_gaps_left(reasons: list[str]) -> None:
    if reasons:
        more = f", and {len(reasons) - 5} more" if len(reasons) > 5 else ""
        warn(
            "Some gaps stay, because their columns cannot be filled: "
            f"{', '.join(reasons[:5])}{more}."
        )


def _fill_frame(frame: Any, device: torch.device, seed: int, advance: Advance) -> tuple[Any, Any]:
    adapter = adapter_for(frame)
    imputer = fit_frame(adapter, device, seed, share_of(advance, 0.5))
    new_cells = imputer.fill(adapter, share_of(advance, 0.5))
    for _, guess in imputer.guesses(adapter, new_cells):
        warn(guess)
    return adapter.filled(new_cells), adapter.of_numbers(deviations(adapter, new_cells))


def _fill_array(table: Any, device: torch.device, seed: int, advance: Advance) -> tuple[Any, Any]:
    given = as_tensor("table", np.ma.getdata(table) if np.ma.isMA(table) else table).detach()
    if given.ndim != 2:
        raise ValueError(f"table must be a frame or have shape (n, d), got {tuple(given.shape)}")
    values = given.cpu().double().numpy()
    if np.ma.isMA(table):
        values = np.where(np.ma.getmaskarray(table), np.nan, values)
    values = array_without_markers(values)
    imputer = fit_array(values, device, seed, share_of(advance, 0.5))
    filled, std = imputer.fill(values, share_of(advance, 0.5))
    is_new = np.isnan(values) & ~np.isnan(filled)
    std = std.astype("f8" if given.dtype.itemsize == 8 else "f4", copy=False)

    if isinstance(table, Tensor):
        result, where = given.clone(), torch.from_numpy(is_new).to(given.device)
        result[where] = torch.from_numpy(filled[is_new]).to(given)
        return result, torch.from_numpy(std).to(given.device)
    array = np.array(on_host(table), subok=True)
    array[is_new] = filled[is_new] if given.is_floating_point() else filled[is_new].round()
    return array, std
