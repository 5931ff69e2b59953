"""Finds the axes of a user's array, so that it can be viewed as (T, C, H, W)."""

from numbers import Integral
from types import EllipsisType
from typing import Any

import numpy as np
from torch import Tensor

from cure_torch._core.notices import warn
from cure_torch._core.tensors import as_tensor
from cure_torch._core.volume import Flags, Values

ChannelAxis = int | EllipsisType | None  # The ellipsis stands for the usual one.

_MOST_COLOURS = 4


class Layout:
    """The order of an image's axes. By default, channels come first in tensors and last in arrays.

    frame_axis: The axis of the frames or images, if it is not the first that is left.
    """

    def __init__(
        self,
        name: str,
        pixels: Values,
        channel_axis: ChannelAxis = ...,
        frame_axis: int | None = None,
    ) -> None:
        self.shape, axes = tuple(pixels.shape), pixels.ndim
        is_tensor = isinstance(pixels, Tensor)
        if axes not in (2, 3, 4):
            forms = "(C, H, W) or (B, C, H, W)" if is_tensor else "(H, W, C) or (B, H, W, C)"
            raise ValueError(f"{name} must be (H, W), {forms}, got {self.shape}")
        if channel_axis is ... and axes == 2:
            channel_axis = None
        elif channel_axis is ...:
            channel_axis = -3 if is_tensor else -1
        if channel_axis is None and axes == 4:
            raise ValueError(f"{name} has four axes, so channel_axis must name one of them")
        if channel_axis is not None:
            is_an_axis = isinstance(channel_axis, Integral) and -axes <= channel_axis < axes
            if axes == 2 or not is_an_axis:
                raise ValueError(
                    f"channel_axis must be None, or an axis beside the rows and the columns; "
                    f"got {channel_axis!r} for the shape {self.shape}"
                )
            channel_axis %= axes
        self.channel_axis: int | None = channel_axis

        others = [axis for axis in range(axes) if axis != channel_axis]
        others.sort(key=lambda axis: axis != frame_axis)
        *frames, rows, columns = others
        channels = [] if channel_axis is None else [channel_axis]
        self.row_axis, self.column_axis = rows, columns
        self._order = [*frames, *channels, rows, columns]
        self._new_axes = tuple(slice(None) if axis else None for axis in (frames, channels))

    def view(self, values: Values) -> Values:
        """Return a tensor or an array that has the image's axes as (T, C, H, W), without a copy."""
        permute = values.permute if isinstance(values, Tensor) else values.transpose
        return permute(self._order)[self._new_axes]

    def unview(self, batch: Values) -> Values:
        """Undo `view`."""
        values = batch[tuple(0 if new is None else new for new in self._new_axes)]
        permute = values.permute if isinstance(values, Tensor) else values.transpose
        return permute(np.argsort(self._order).tolist())

    def view_mask(self, name: str, flags: Flags) -> Flags:
        """Return a mask so that it broadcasts against (T, C, H, W)."""
        items, channels, height, width = self.view(np.broadcast_to(0, self.shape)).shape
        if flags.shape == (height, width):
            return flags[None, None]
        if len(self.shape) == 2 and flags.shape in ((1, height, width), (height, width, 1)):
            return flags.reshape(1, 1, height, width)
        planes = flags[:, None] if flags.ndim == 3 else flags
        if flags.ndim == len(self.shape) > 2:
            planes = self.view(flags)
        fits = planes.ndim == 4 and planes.shape[2:] == (height, width)
        if not (fits and planes.shape[0] in (1, items) and planes.shape[1] in (1, channels)):
            hint = ". If the channels lie elsewhere, pass channel_axis" if channels > 1 else ""
            raise ValueError(
                f"{name} must have shape {(height, width)}, or one such plane for each image or "
                f"channel; got {flags.shape} for an image of shape {self.shape}{hint}"
            )
        return planes

    def warn_if_misread(self) -> None:
        """Say so if the channels are plainly at the other end of the shape."""
        if self.channel_axis is None:
            return
        first, middle, last = self.shape[-3:]
        if self.channel_axis == len(self.shape) - 1:
            is_square = middle == last != first
            plain = last > _MOST_COLOURS and (is_square or 2 * first <= min(middle, last))
            taken, likely = last, -3
        else:
            plain = last <= _MOST_COLOURS < min(first, middle)
            taken, likely = first, -1
        if plain:
            warn(
                f"An image of shape {self.shape} is taken to have {taken} channels. Pass "
                f"channel_axis={likely % len(self.shape)} if they lie there, or "
                f"channel_axis={self.channel_axis} if that is right."
            )


def as_batch(name: str, image: Any) -> Tensor:
    """Return a tensor or an array in its usual layout as (B, C, H, W). It may share its memory."""
    if not isinstance(image, Tensor | np.ndarray):
        raise TypeError(f"{name} must be a tensor or a NumPy array, got {type(image).__name__}")
    batch: Tensor = Layout(name, image).view(as_tensor(name, image))
    return batch
