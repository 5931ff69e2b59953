"""A mask that Python code passes: an array, a tensor, a PIL image or a `DataArray`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.tensors import as_tensor
from cure_torch._core.volume import Flags, Values, Volume
from cure_torch._images.io.containers import InMemoryVolume, is_a
from cure_torch._images.io.dimensions import split_dimensions
from cure_torch._images.io.page import oriented
from cure_torch._images.masks.alignment import align_by_coordinates
from cure_torch._images.masks.drawings import marked_pixels, marks_on_a_copy
from cure_torch._images.masks.mask import Mask
from cure_torch._images.masks.source import MaskSource


class Given(MaskSource):
    """Flags that broadcast against the volume's (T, C, H, W) in their first two axes."""

    def __init__(self, flags: Flags) -> None:
        self._flags = flags

    def unmark(self, volume: Volume, values: Values, mask: Mask[Flags]) -> None:
        """Make the gaps opaque if all of them are transparent, since that is what marked them."""
        if volume.meaning.alpha and not values[:, -1][gaps := mask.gaps.any(1)].any():
            values[:, -1][gaps] = volume.meaning.peak

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags:
        return self._flags[frame % len(self._flags), :, *box]


def as_flags(name: str, mask: Any, volume: InMemoryVolume) -> Tensor:
    if is_a(mask, "PIL.Image", "Image"):
        mask = _read_drawing(mask, volume)
    elif is_a(mask, "xarray", "DataArray") and is_a(volume.image, "xarray", "DataArray"):
        mask = align_by_coordinates(name, mask, volume.image)
    return as_tensor(name, mask).bool()


def _read_drawing(mask: Any, volume: InMemoryVolume) -> Flags:
    """Return the (H, W) pixels that a PIL image marks, as its file would for the command."""
    from cure_torch._images.io.formats.pillow_pages import as_page

    drawing = as_page(mask)
    marks = marks_on_a_copy(drawing, volume, 0)
    if marks is None:
        marks = marked_pixels(drawing)
    # A mask from a file was drawn on the image as displayed. One made in code has its stored shape.
    if mask.format is None and marks.shape == volume.shape[2:]:
        return marks
    turned = oriented(marks, volume.meaning.orientation, back=True)
    if turned.shape == volume.shape[2:]:
        return turned
    return oriented(marks, drawing.orientation, back=True)


def flags_like(name: str, mask: Any, array: Any, sides: Sequence[Any]) -> Any:
    """Return a mask as flags with the shape of a `DataArray`. A lazy mask stays lazy if it can.

    sides: The names of the array's rows and columns, along which a mask of two axes lies.
    """
    if is_a(mask, "xarray", "DataArray"):
        is_aligned = set(mask.dims) <= set(array.dims) and all(
            index.equals(array.indexes.get(key)) for key, index in mask.indexes.items()
        )
        if mask.chunks is not None and is_aligned:
            return mask.astype(bool).broadcast_like(array).transpose(*array.dims).data
        flags = align_by_coordinates(name, mask, array)
    elif is_a(mask, "PIL.Image", "Image"):
        from cure_torch._images.io.formats.pillow_pages import as_page

        flags = marked_pixels(as_page(mask))
    else:
        flags = as_tensor(name, mask).bool().cpu().numpy()

    # A mask with fewer axes lies along the rows, the columns, and then the frames and channels.
    roles = split_dimensions(array) or ()
    by_priority = dict.fromkeys([*sides, *(role for role in roles if role), *array.dims])
    covered = list(by_priority)[: flags.ndim]
    shaped = flags[tuple(slice(None) if dim in covered else None for dim in array.dims)]
    lengths = zip(array.dims, shaped.shape, array.shape, strict=False)
    fits = all(given == full or (given == 1 and dim not in sides) for dim, given, full in lengths)
    if shaped.ndim != array.ndim or not fits:
        plane = tuple(array.sizes[dim] for dim in array.dims if dim in sides)
        raise ValueError(
            f"{name} must have the shape {plane} or {array.shape} for {array.name or 'the image'}, "
            f"got {flags.shape}"
        )
    return np.broadcast_to(shaped, array.shape)
