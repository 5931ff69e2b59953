"""Recovers an image from any linear measurement of it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.checks import check_choice, check_integer, check_number
from cure_torch._core.device import Device, is_out_of_memory, never_compiled, resolve_device
from cure_torch._core.notices import warn
from cure_torch._core.progress import progress_bar
from cure_torch._core.tensors import to_dtype
from cure_torch._images.io.layout import Layout
from cure_torch._images.methods.restore.measurement import Measurement
from cure_torch._images.methods.restore.rounds import PRESETS, recover

# A residual above this share of the data's norm, beyond the noise, gets a warning.
_POOR_FIT = 0.05


@never_compiled
def restore(
    measured: Any,
    forward: Callable[[Tensor], Tensor],
    *,
    start: Any = None,
    noise: float = 0,
    quality: str = "balanced",
    device: Device = None,
    seed: int = 0,
    progress: bool = False,
) -> Any:
    """Return the image that `forward` turned into `measured`: deblurred, enlarged, or the like.

    No gradient flows through this function.

    Args:
        measured: The measurement: a tensor or an array of any shape, real or complex.
        forward: A linear function of a tensor, written in torch, whose adjoint comes from
            autograd; or a deepinv physics object. It gets a tensor with the shape, the floating
            dtype and the device of `start`, or else of `measured`. If it cannot run on the one
            device, it runs on the other.
        start: An image of the shape that is sought, where that is not the measurement's: a tensor
            (H, W), (C, H, W) or (B, C, H, W), or an array with its channels last. Zeros will do.
            The image is taken to be real, unless this is complex.
        noise: The standard deviation of the noise in `measured`, or in each of its two parts if
            it is complex. Give it for any real measurement, since undoing a blur amplifies noise.
        quality: "fast", "balanced" or "best": the trade-off between speed and accuracy.
        device: The device on which the patches are processed. By default it is that of a tensor,
            and for an array a GPU if one works.
        seed: The seed, which shifts the grid of reference patches.
        progress: Show a progress bar on standard error.

    Returns:
        The image, in the type, shape and dtype of `start`, or else of `measured`.

    Raises:
        ValueError: If `forward` is not linear, has no gradient, or does not fit the shapes.

    Examples:
        >>> import torch
        >>> from cure_torch import restore
        >>> halve = lambda image: torch.nn.functional.avg_pool2d(image, 2)
        >>> restore(torch.rand(1, 16, 16), halve, start=torch.zeros(1, 32, 32)).shape
        torch.Size([1, 32, 32])
    """
    check_number("noise", noise, zero=True)
    check_choice("quality", quality, PRESETS)
    check_integer("seed", seed, 0)
    if not callable(forward):
        raise TypeError(f"forward must be a function of a tensor, got {type(forward).__name__}")
    # The adjoint needs autograd, even if the caller has switched it off.
    with torch.inference_mode(False), torch.no_grad():
        values = _as_tensor("measured", measured)
        if start is None and hasattr(forward, "A_adjoint"):
            start = forward.A_adjoint(values)
        form = _Form("start", start) if start is not None else _Form("measured", measured.real)
        device = resolve_device(device, measured)
        # Calling a physics object would add its noise.
        operator = form.on_batches(getattr(forward, "A", forward))
        form.follow(operator, values.device)
        with (
            torch.autocast(form.batch.device.type, enabled=False),
            torch.autocast(device.type, enabled=False),
            progress_bar("Restoring", 1, progress) as advance,
        ):
            measurement = Measurement(operator, values, form.batch)
            preset = PRESETS[quality]
            image = recover(measurement, form.batch, float(noise), preset, device, seed, advance)
            _warn_if_poor_fit(measurement, image, noise)
        return form.result(image)


class _Form:
    """The type, layout and dtype of the image that is sought.

    Attributes:
        batch: The given one as (B, C, H, W). A complex channel becomes two real ones.
    """

    def __init__(self, name: str, image: Any) -> None:
        self._given = _as_tensor(name, image)
        self._is_array = not isinstance(image, Tensor)
        if name == "measured" and image.ndim not in (2, 3, 4):
            raise ValueError(
                f"measured has the shape {tuple(image.shape)}, which is not an image's: pass "
                "start=torch.zeros(...) in the shape of the image"
            )
        self._layout = Layout(name, image)
        self._dtype = torch.promote_types(self._given.dtype, torch.float32)
        batch = self._layout.view(self._given.to(self._dtype))
        if batch.is_complex():
            batch = torch.cat([batch.real, batch.imag], 1)
        self.batch: Tensor = batch.contiguous()

    def follow(self, operator: Callable[[Tensor], Tensor], device: torch.device) -> None:
        """Move the batch to the measurement's device, if the operator cannot run on its own."""
        if self.batch.device != device:
            try:
                operator(self.batch.clone())
            except ValueError:
                self.batch = self.batch.to(device)

    def on_batches(self, forward: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        def call(batch: Tensor) -> Tensor:
            try:
                output = forward(self._as_given(batch))
            except (RuntimeError, IndexError) as error:
                if is_out_of_memory(error):
                    raise
                raise ValueError(
                    f"forward failed on an image of shape {tuple(self._given.shape)} and dtype "
                    f"{self._dtype}; `start` gives both. It said: {error}"
                ) from error
            return output.to(batch.device) if isinstance(output, Tensor) else output

        return call

    def result(self, batch: Tensor) -> Any:
        image = self._as_given(batch).to(self._given.device)
        if not image.is_complex():
            image = to_dtype(image.double(), self._given.dtype)
        return image.numpy() if self._is_array else image

    def _as_given(self, batch: Tensor) -> Tensor:
        if self._given.is_complex():
            batch = torch.complex(*batch.chunk(2, 1))
        return self._layout.unview(batch).contiguous()


def _as_tensor(name: str, data: Any) -> Tensor:
    if np.ma.is_masked(data):
        raise ValueError(
            f"{name} has masked entries. Set them to zero, both in {name} and in the output of "
            "forward."
        )
    if isinstance(data, np.ndarray) and data.dtype.kind in "biufc":
        data = torch.from_numpy(np.array(data, data.dtype.newbyteorder("="), order="C"))
    if not isinstance(data, Tensor):
        raise TypeError(
            f"{name} must be a tensor or an array of numbers, got {type(data).__name__}"
        )
    if not data.numel():
        raise ValueError(f"{name} must not be empty, got shape {tuple(data.shape)}")
    return data.detach().as_subclass(Tensor).clone()


def _warn_if_poor_fit(measurement: Measurement, image: Tensor, noise: float) -> None:
    size = float(measurement.values.norm())
    explained = 2 * noise / measurement.norm * math.sqrt(len(measurement.values))
    misfit = measurement.misfit(image)
    if misfit > explained + _POOR_FIT * size:
        warn(
            f"The result misses the measurement by {misfit / size:.0%} of its size. There may be "
            "more noise than `noise` says, or the image may be complex and need a complex `start`.",
            RuntimeWarning,
        )
