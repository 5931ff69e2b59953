"""Users' images and masks as (B, C, H, W) tensors, and back."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.checks import as_tensor
from cure_torch._images.containers import ChannelAxis, Plain, open_image, open_mask
from cure_torch._images.regions import Box

_MOST_COLOURS = 4


class Layout:
    """Where the axes of an image lie. By default tensors have channels first, and arrays last."""

    def __init__(self, name: str, pixels: Plain, channel_axis: ChannelAxis = ...) -> None:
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

    def view(self, values: Any) -> Any:
        """A tensor or an array that has the image's axes, as (B, C, H, W) in the same memory."""
        if self.channel_axis is None:
            values = values[..., None, :, :]
        elif isinstance(values, Tensor):
            values = values.movedim(self.channel_axis, -3)
        else:
            values = np.moveaxis(np.asarray(values), self.channel_axis, -3)
        return values[(None,) * (4 - values.ndim)]

    def unview(self, batch: Tensor) -> Tensor:
        """The inverse of `view`."""
        if self.channel_axis is None:
            return batch.reshape(self.shape)
        own_axes = batch[(0,) * (4 - len(self.shape))]
        return own_axes.movedim(-3, self.channel_axis)

    def view_mask(self, name: str, mask: Any) -> Tensor:
        """A mask as flags that broadcast against (B, C, H, W)."""
        flags = as_tensor(name, mask).bool()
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
                f"channel; got {tuple(flags.shape)} for an image of shape {self.shape}{hint}"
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
            warnings.warn(
                f"An image of shape {self.shape} is taken to have {taken} channels. Pass "
                f"channel_axis={likely % len(self.shape)} if they lie there, or "
                f"channel_axis={self.channel_axis} if that is right.",
                stacklevel=5,
            )


def as_batch(name: str, image: Any) -> Tensor:
    """A tensor or an array in its default layout as (B, C, H, W), which may share its memory."""
    if not isinstance(image, Tensor | np.ndarray):
        raise TypeError(f"{name} must be a tensor or a NumPy array, got {type(image).__name__}")
    return Layout(name, image).view(as_tensor(name, image))


class Canvas:
    """A user's image as a (B, C, H, W) `batch`, and the copy of it that takes the fill."""

    def __init__(
        self, image: Any, channel_axis: ChannelAxis, categorical: bool, stack: bool
    ) -> None:
        self._image, self._contents = image, open_image(image, categorical)
        pixels = self._contents.pixels
        if stack:
            channel_axis = _channel_axis_of_stack(pixels, channel_axis, self._contents.channel_axis)
        elif channel_axis is ...:
            channel_axis = self._contents.channel_axis
        self.layout = Layout("image", pixels, channel_axis)
        self.batch: Tensor = self.layout.view(as_tensor("image", pixels))
        if self.batch.numel() == 0:
            raise ValueError(f"image must not be empty, got shape {tuple(pixels.shape)}")
        if channel_axis is ...:
            self.layout.warn_if_misread()
        self._result = pixels.detach().clone() if isinstance(pixels, Tensor) else pixels.copy()

    def gaps(self, mask: Any, ignore: Any) -> tuple[Tensor, Tensor]:
        """The entries that are not to be used, and those of them that are to be filled.

        Both are (B, 1, H, W), or (B, C, H, W) if the channels differ.
        """
        batch = self.batch
        missing = batch.new_zeros((1, 1, *batch.shape[2:]), dtype=torch.bool)
        if mask is not None:
            missing = self._flags("mask", mask)
        if self._contents.missing is not None:
            missing = missing | self._flags("mask", self._contents.missing)
        if batch.is_floating_point() and not (finite := batch.isfinite()).all():
            missing = missing | ~finite
        if ignore is None:
            missing = _shared_if_equal(missing[None], len(batch))[0]
            return missing, missing
        ignored = self._flags("ignore", ignore)
        both = _shared_if_equal(torch.stack([missing | ignored, missing & ~ignored]), len(batch))
        return both[0], both[1]

    def read(self, items: slice) -> Tensor:
        """Some images of the result as it stands."""
        return as_tensor("image", self.layout.view(self._result)[items])

    def merge(self, items: slice, box: Box, filled: Tensor, wanted: Tensor) -> None:
        """Give a part of the result its wanted entries from `filled`."""
        target = self.layout.view(self._result)[items, :, box[0], box[1]]
        if isinstance(target, Tensor):
            target, filled = as_words(target), as_words(filled).to(target.device)
            target.copy_(torch.where(wanted.to(target.device), filled, target))
            return
        values, where = filled.cpu().numpy(), wanted.cpu().numpy()
        if where.shape[1] == 1 and np.count_nonzero(where) < where.size / 8:
            item, y, x = np.unravel_index(np.flatnonzero(where), where[:, 0].shape)
            target[item, :, y, x] = values[item, :, y, x]
        else:
            np.copyto(target, values, where=where)

    def result(self, wanted: Tensor) -> Any:
        """The filled image, in the type that it came in."""
        left = None
        if self._contents.missing is not None:
            left = self._contents.missing.copy()
            self.layout.view(left)[...] &= ~wanted.cpu().numpy()
        return self._contents.rewrap(self._result, left)

    def _flags(self, name: str, mask: Any) -> Tensor:
        return self.layout.view_mask(name, open_mask(mask, self._image)).to(self.batch.device)


def _channel_axis_of_stack(pixels: Plain, given: ChannelAxis, named: ChannelAxis) -> ChannelAxis:
    """The frames are on the first axis, so the channels must be elsewhere."""
    is_frames_alone = pixels.ndim == 3 and given in (..., None)
    if is_frames_alone:
        return None
    if pixels.ndim != 4 or given in (0, -4):
        raise ValueError(
            "a stack must be (T, H, W), or have its channels on a fourth axis; "
            f"got the shape {tuple(pixels.shape)}"
        )
    return named if given is ... else given


def _shared_if_equal(masks: Tensor, items: int) -> Tensor:
    """Several (B, C, H, W) masks with a plane for each image, and one for channels that agree."""
    if masks.shape[2] > 1 and (masks == masks[:, :, :1]).all():
        masks = masks[:, :, :1]
    return masks.expand(-1, items, -1, -1, -1).contiguous()


def as_words(values: Tensor) -> Tensor:
    """The same bits as signed integers. Torch has few operations on its wide unsigned types."""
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
