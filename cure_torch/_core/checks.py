"""Checks and conversions of arguments, used at the public boundary only."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def check_integer(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")


def check_number(name: str, value: Any, *, zero: bool = False) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        allowed = "zero or positive" if zero else "positive"
        raise ValueError(f"{name} must be {allowed} and finite, got {value}")


def check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, got {value!r}")


def check_finite(name: str, values: Tensor) -> None:
    # The extremes carry any NaN or infinity, and need no temporary.
    if values.numel() and not torch.stack(values.detach().aminmax()).isfinite().all():
        where = tuple((~values.isfinite()).nonzero()[0].tolist())
        raise ValueError(f"{name} must be finite, got {values[where].item()} at index {where}")


def as_tensor(name: str, data: Any) -> Tensor:
    """Real numbers of any layout or byte order as a tensor, which may share memory with them."""
    if isinstance(data, Tensor):
        if data.is_complex():
            raise TypeError(f"{name} must hold real numbers, got {data.dtype}")
        return data.as_subclass(Tensor)
    array = np.asarray(data)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers, got {type(data).__name__} of {array.dtype}"
        )
    dtype = np.dtype(f"{array.dtype.kind}{min(array.dtype.itemsize, 8)}")
    array = np.require(array, dtype, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
    # Flattening resets the stride of a reversed axis of length 1, which torch would refuse.
    return torch.from_numpy(array.ravel().reshape(array.shape))
