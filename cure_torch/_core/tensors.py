"""Converts users' arrays to tensors, and tensors back."""

from typing import Any

import numpy as np
import torch
from torch import Tensor


def check_finite(name: str, values: Tensor) -> None:
    # The extremes carry any NaN or infinity, and need no temporary.
    if values.numel() and not torch.stack(values.detach().aminmax()).isfinite().all():
        where = tuple((~values.isfinite()).nonzero()[0].tolist())
        raise ValueError(f"{name} must be finite, got {values[where].item()} at index {where}")


def as_tensor(name: str, data: Any) -> Tensor:
    """Return real numbers of any layout or byte order as a tensor, which may share their memory."""
    if isinstance(data, Tensor):
        if data.is_complex():
            raise TypeError(f"{name} must hold real numbers, got {data.dtype}")
        is_plain = type(data) is Tensor or torch.compiler.is_compiling()
        return data if is_plain else data.as_subclass(Tensor)
    array = np.asarray(_stacked(data))
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers, got {type(data).__name__} of {array.dtype}"
        )
    dtype = np.dtype(f"{array.dtype.kind}{min(array.dtype.itemsize, 8)}")
    array = np.require(array, dtype, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
    # Flattening resets the stride of a reversed axis of length 1, which torch would refuse.
    return torch.from_numpy(array.ravel().reshape(array.shape))


def as_strided_tensor(values: Any) -> Tensor:
    """Do what `as_tensor` does, but make no copy if only the order of the axes is unusual."""
    if isinstance(values, Tensor):
        return values
    order = np.argsort([-abs(stride) for stride in values.strides], stable=True)
    return as_tensor("image", values.transpose(order)).permute(np.argsort(order).tolist())


def on_host(data: Any) -> Any:
    """Return a tensor or a series of vectors as an array, and anything else as it is."""
    if not isinstance(data, Tensor):
        return _stacked(data)
    return (data.float() if data.dtype == torch.bfloat16 else data).detach().cpu().numpy()


def _stacked(data: Any) -> Any:
    """Return a pandas or polars series of vectors, such as embeddings, as an (n, d) array."""
    if type(data).__name__ != "Series" or not len(data) or np.ndim(next(iter(data))) != 1:
        return data
    try:
        return np.array(data.to_list(), float)
    except (TypeError, ValueError):
        raise ValueError(
            "Every cell of a series of vectors must hold numbers, and all must have one length."
        ) from None


def as_words(values: Tensor) -> Tensor:
    """View the bits as signed integers, since torch has few operations on wide unsigned types.

    Torch has few operations on its wide unsigned types.
    """
    words = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}
    return values.view(words[values.dtype.itemsize])


def to_dtype(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Convert float64 values. They are clipped so that they cannot wrap or overflow."""
    if dtype.is_floating_point:
        return values.clamp(torch.finfo(dtype).min, torch.finfo(dtype).max).to(dtype)
    if dtype == torch.bool:
        return values > 0.5
    limits = torch.iinfo(dtype)
    highest = float(limits.max) if limits.bits < 64 else float(np.nextafter(float(limits.max), 0))
    return values.round().clamp(float(limits.min), highest).to(dtype)


def choose(where: Tensor, new: Tensor, old: Tensor) -> Tensor:
    """Compute `torch.where` for any dtype, preserving every bit."""
    if old.is_floating_point():  # Autograd cannot follow a view as integers.
        return torch.where(where, new, old)
    return torch.where(where, as_words(new), as_words(old)).view(old.dtype)
