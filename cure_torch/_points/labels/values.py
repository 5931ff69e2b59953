"""Checks of the values that users give on points."""

from typing import Any

import torch
from torch import Tensor

from cure_torch._core.tensors import as_tensor, check_finite


def as_columns(name: str, values: Any, count: int) -> Tensor:
    """(n,) or (n, c) values as (n, c)."""
    columns = as_tensor(name, values)
    if columns.ndim not in (1, 2) or len(columns) != count or columns.numel() == 0:
        raise ValueError(
            f"{name} must have shape ({count},) or ({count}, c), got {tuple(columns.shape)}"
        )
    return columns.reshape(count, -1)


def as_known(known: Any, columns: Tensor) -> Tensor:
    """Return the flags of the known rows, on the device of `columns`."""
    flags = as_tensor("known", known).to(columns.device)
    if flags.dtype != torch.bool:
        raise TypeError(f"known must be boolean, one flag for each point; got {flags.dtype}")
    if flags.shape != columns.shape[:1]:
        raise ValueError(f"known must have shape ({len(columns)},), got {tuple(flags.shape)}")
    return flags


def check_known(name: str, columns: Tensor, flags: Tensor) -> None:
    """Raise unless some rows are known, and all of those are finite."""
    if not flags.any():
        raise ValueError("There is no known point, because known is false everywhere.")
    if columns.is_floating_point():
        check_finite(f"the known {name}", torch.where(flags[:, None], columns, 0))
