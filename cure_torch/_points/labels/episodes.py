"""Checks the layers' inputs and reshapes them as (E, n, ...) episodes, without reading a value."""

from typing import Any

import torch
from torch import Tensor

from cure_torch._core.checks import check_type
from cure_torch._core.tensors import as_tensor


def as_episodes(features: Any, name: str, values: Any) -> tuple[Tensor, Tensor]:
    """Return (E, n, d) features, and their (E, n, c) values, which are called `name`."""
    points, values = _dense(features), as_tensor(name, values)
    rows = tuple(points.shape[:-1])
    if (
        values.shape[: len(rows)] != rows
        or values.ndim > points.ndim
        or 0 in values.shape[len(rows) :]
    ):
        sides = ", ".join(map(str, rows))
        raise ValueError(
            f"{name} must have shape {rows} or ({sides}, c), got {tuple(values.shape)}"
        )
    columns = values if values.ndim == points.ndim else values[..., None]
    if columns.shape[-1] == 1 and not (values.is_floating_point() or values.dtype == torch.bool):
        raise TypeError(
            f"{name} look like class numbers, which cannot be averaged: pass "
            f"one_hot({name}), or {name}.float() if they are quantities"
        )
    return (points, columns) if points.ndim == 3 else (points[None], columns[None])


def known_rows(known: Any, values: Tensor) -> Tensor:
    """Return (E, n) flags for (E, n, c) values. One row of them may serve all episodes."""
    flags, (count, size, _) = as_tensor("known", known), values.shape
    if flags.dtype != torch.bool:
        raise TypeError(f"known must be boolean, one flag for each point; got {flags.dtype}")
    if flags.shape != (size,) and flags.shape != (count, size):
        raise ValueError(
            f"known must have shape ({size},), or ({count}, {size}) for episodes; "
            f"got {tuple(flags.shape)}"
        )
    return flags.to(values.device).expand(count, size)


def _dense(features: Any) -> Tensor:
    check_type("features", features, Tensor)
    if features.layout != torch.strided:
        if features.ndim > 1 and features.shape[-1] == features.shape[-2]:
            raise ValueError(
                "the features look like a sparse graph, but a layer builds its own: pass a graph "
                "to cure_torch.interpolate, or features.to_dense() if they are features"
            )
        features = features.to_dense()
    points = as_tensor("features", features)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim not in (2, 3) or points.shape[-1] == 0:
        raise ValueError(f"features must have shape (n, d) or (E, n, d), got {tuple(points.shape)}")
    return points
