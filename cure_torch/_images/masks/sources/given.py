"""A mask that Python code passes: an array, a tensor, a PIL image or a `DataArray`."""

from typing import Any

from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.tensors import as_tensor
from cure_torch._core.volume import Flags, Values, Volume
from cure_torch._images.io.containers import HeldVolume, is_a
from cure_torch._images.io.page import oriented
from cure_torch._images.masks.alignment import align_by_coordinates
from cure_torch._images.masks.drawings import marked_pixels, marks_on_a_copy
from cure_torch._images.masks.mask import Mask
from cure_torch._images.masks.source import Source


class Given(Source):
    """`name` is the argument's."""

    def __init__(self, name: str, mask: Any, volume: HeldVolume) -> None:
        flags = as_flags(name, mask, volume).cpu().numpy()
        self._flags = volume.layout.view_mask(name, flags)

    def unmark(self, volume: Volume, values: Values, mask: Mask[Flags]) -> None:
        """Make the gaps opaque if all of them are transparent, since that is what marked them."""
        if volume.meaning.alpha and not values[:, -1][gaps := mask.gaps.any(1)].any():
            values[:, -1][gaps] = volume.meaning.peak

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags:
        return self._flags[frame % len(self._flags), :, *box]


def as_flags(name: str, mask: Any, volume: HeldVolume) -> Tensor:
    if is_a(mask, "PIL.Image", "Image"):
        mask = _read_drawing(mask, volume)
    elif is_a(mask, "xarray", "DataArray") and is_a(volume.image, "xarray", "DataArray"):
        mask = align_by_coordinates(name, mask, volume.image)
    return as_tensor(name, mask).bool()


def _read_drawing(mask: Any, volume: HeldVolume) -> Flags:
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
