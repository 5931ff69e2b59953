"""The back end for in-memory images: tensors, arrays, PIL images and `DataArray`s."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._core.volume import ArrayVolume, Flags, Meaning, Pixels, Values, Volume, union
from cure_torch._images.io.dimensions import names_if_degrees, other_axes, spans_the_globe, units_of
from cure_torch._images.io.layout import ChannelAxis, Layout
from cure_torch._images.io.packing import valid_range
from cure_torch._images.io.page import peak_of


class _Contents(NamedTuple):
    """The contents of an in-memory image.

    pixels: A copy of them, as a tensor or a plain array.
    masked: What the container itself marks as missing, in the same shape.
    axes: Those that are neither rows nor columns, with the channels last, if it says so.
    rewrap: Makes the container again, from the pixels and the marks as they then stand.
    """

    pixels: Values
    meaning: Meaning
    masked: Flags | None = None
    axes: list[int] | None = None
    rewrap: Callable[[Values, Flags | None], Any] = lambda pixels, masked: pixels


class InMemoryVolume(ArrayVolume):
    """A copy of a user's `image` as a volume. `result` returns it in the original type."""

    def __init__(self, image: Any, channel_axis: ChannelAxis, options: Options) -> None:
        self.image, self._contents = image, _open(image, options.categorical)
        pixels, meaning, masked, axes, _ = self._contents
        _check_is_real(pixels)
        self.layout = _find_layout(pixels, channel_axis, axes, options.stack)
        values = self.layout.view(pixels)
        if 0 in values.shape:
            raise ValueError(f"image must not be empty, got shape {self.layout.shape}")
        super().__init__(
            shape=tuple(values.shape), dtype=values.dtype, meaning=meaning, values=values
        )
        self.masked = None if masked is None else self.layout.view(masked)
        self.is_stack, self.may_stay_blank = options.stack, False
        if is_a(image, "xarray", "DataArray"):
            columns = image.dims[self.layout.column_axis]
            self.meaning = replace(meaning, wraps=spans_the_globe(image, columns))

    def invalid(self, frame: int, box: Box) -> Flags | None:
        if not isinstance(self.values, Tensor):
            return super().invalid(frame, box)
        return None if self._not_finite is None else self._not_finite[frame, :, *box]

    def result(self) -> Any:
        return self._contents.rewrap(self._contents.pixels, self._contents.masked)

    def wrap_floats(self, values: Pixels) -> Any:
        """Return (T, C, H, W) floats in the image's layout, and its container if that can be."""
        image, floats = self.image, self.layout.unview(torch.from_numpy(values)).contiguous()
        if isinstance(image, Tensor):
            return floats.to(image.device)
        if is_a(image, "xarray", "DataArray"):
            return type(image)(
                floats.numpy(), image.coords, image.dims, image.name, units_of(image)
            )
        if is_a(image, "PIL.Image", "Image") and self.shape[1] == 1:
            return sys.modules["PIL.Image"].fromarray(floats[..., 0].numpy())
        if isinstance(image, np.ma.MaskedArray):
            return np.ma.array(floats.numpy(), mask=np.array(self._contents.masked))
        return floats.numpy()

    @cached_property
    def _not_finite(self) -> Flags | None:
        """The entries that are not finite, found all at once because each read stalls a GPU."""
        if not self.values.is_floating_point() or (finite := self.values.isfinite()).all():
            return None
        return np.asarray((~finite).cpu())


def std_dtype(dtype: Any) -> str:
    """Return the dtype of the standard deviations that `inpaint` gives for values of this dtype."""
    return "f8" if dtype.itemsize == 8 else "f4"


def is_a(value: Any, module: str, name: str) -> bool:
    """Do what `isinstance` does, without importing a library that the caller has not imported."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _find_layout(pixels: Values, given: ChannelAxis, axes: list[int] | None, stack: bool) -> Layout:
    """Return the layout. `channel_axis` overrides the axes' names, which override their order."""
    frame_axis = axes[0] if axes else None
    if stack and pixels.ndim == 3 and given in (..., None):
        return Layout("image", pixels, None, frame_axis)
    if stack and (pixels.ndim != 4 or (given in (0, -4) and not axes)):
        raise ValueError(
            "a stack must be (T, H, W), or have its channels on a fourth axis; "
            f"got the shape {tuple(pixels.shape)}"
        )
    if given is ... and axes:
        return Layout("image", pixels, axes[-1], frame_axis)
    layout = Layout("image", pixels, given, frame_axis)
    if given is ... and not stack:
        layout.warn_if_misread()
    return layout


def _open(image: Any, categorical: bool) -> _Contents:
    if isinstance(image, Tensor):
        peak = 255 if image.dtype == torch.uint8 else 1
        return _Contents(image.clone(), Meaning(peak=peak))
    if isinstance(image, np.ndarray):
        return _open_masked(image) if hasattr(image, "mask") else _open_array(image)
    if is_a(image, "PIL.Image", "Image"):
        return _open_pil(image, categorical)
    if is_a(image, "xarray", "DataArray"):
        return _open_data_array(image)
    raise TypeError(
        "image must be a tensor or a NumPy array, a PIL image or an xarray.DataArray; "
        f"got {type(image).__name__}"
    )


def _open_array(image: Any) -> _Contents:
    """Open a NumPy array. A subclass, such as a quantity with units, keeps its type."""
    result = image.copy()
    meaning = Meaning(peak=peak_of(image.dtype))
    return _Contents(np.asarray(result), meaning, rewrap=lambda pixels, masked: result)


def _open_masked(image: Any) -> _Contents:
    """Open a masked array of NumPy's or of astropy's."""
    result = image.copy()

    def rewrap(pixels: Values, masked: Flags | None) -> Any:
        if isinstance(result, np.ma.MaskedArray):
            result.soften_mask()
        result.mask = masked
        return result

    masked = np.broadcast_to(image.mask, image.shape).copy()
    return _Contents(np.asarray(result), Meaning(peak=peak_of(image.dtype)), masked, rewrap=rewrap)


def _open_pil(image: Any, categorical: bool) -> _Contents:
    """Open a PIL image. In a palette image, each new colour takes the nearest palette entry."""
    from cure_torch._images.io.formats.pillow_pages import as_page

    if image.mode == "PA":
        raise ValueError(
            "A palette image with alpha cannot be filled. Please convert it to RGBA first."
        )
    page = as_page(image)
    if page.native and categorical:
        page = replace(page, pixels=page.native.indices[..., None], native=None, alpha=False)

    def rewrap(pixels: Values, masked: Flags | None) -> Any:
        stored = page.native.match(pixels) if page.native else pixels
        result = image.copy()  # It keeps the palette and the metadata.
        result.frombytes((np.packbits(stored, 1) if image.mode == "1" else stored).tobytes())
        if page.exif:
            result.info["exif"] = page.exif
        return result

    return _Contents(page.pixels, page, axes=[2], rewrap=rewrap)


def _open_data_array(image: Any) -> _Contents:
    pixels = image.values.copy()
    masked = _declared_missing(pixels, image.attrs)
    return _Contents(
        pixels, _meaning_of(image), masked, other_axes(image), lambda new, _: image.copy(data=new)
    )


def _meaning_of(array: Any) -> Meaning:
    return Meaning(
        peak=peak_of(array.dtype),
        valid_range=valid_range(array.attrs, array.encoding),
        in_degrees=names_if_degrees(array),
    )


def _declared_missing(pixels: Pixels, attributes: dict[str, Any]) -> Flags | None:
    named = [attributes.get(name) for name in ("_FillValue", "missing_value", "nodata")]
    values = [value for given in named if given is not None for value in np.ravel(given).tolist()]
    return union(*(pixels == value for value in values))


def open_lazy_array(
    image: Any, channel_axis: ChannelAxis, options: Options
) -> tuple[Layout, Callable[[Pixels], Volume]]:
    """Return a lazy `DataArray`'s layout, and a function that makes a volume of computed frames."""
    _check_is_real(image.data)
    layout = _find_layout(image.data, channel_axis, other_axes(image), options.stack)
    wraps = spans_the_globe(image, image.dims[layout.column_axis])
    meaning = replace(_meaning_of(image), wraps=wraps)
    return layout, partial(_volume_of_frames, meaning, image.attrs, options.stack)


def _volume_of_frames(
    meaning: Meaning, attributes: dict[str, Any], is_stack: bool, values: Pixels
) -> Volume:
    masked = _declared_missing(values, attributes)
    return ArrayVolume.of(values, meaning, masked, is_stack=is_stack, may_stay_blank=False)


def _check_is_real(pixels: Values) -> None:
    is_real = not pixels.is_complex() if isinstance(pixels, Tensor) else pixels.dtype.kind in "biuf"
    if not is_real:
        raise TypeError(f"image must hold real numbers, got {pixels.dtype}")
