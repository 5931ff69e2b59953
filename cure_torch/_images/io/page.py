"""One page of an image file, with all that must survive a round trip."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from cure_torch._core.volume import Meaning, Pixels

# A page's index along each axis of its file. A stack runs along the last of them.
Position = dict[str, int]


class Grid(NamedTuple):
    """Where the pixels of a map or a scan lie.

    affine: (4, 4), from the column, row and slice of a pixel to the position of its centre.
    shape: The numbers of columns, rows and slices.
    crs: The coordinate reference system, if one is stated.
    """

    affine: Pixels
    shape: tuple[int, ...]
    crs: Any = None


@dataclass(frozen=True)
class Page(Meaning):
    """An image, and what its file says of it.

    pixels: As stored, (H, W, C), with any alpha last. A picture's palette is looked up.
    format: The module that can write it back as it was, if there is one.
    native: What that module needs for this.
    icc, exif, dpi: Metadata that other formats can hold too.
    extras: The names of metadata that no other format holds.
    lost: The names of what no format writes again.
    loses_values: Its format cannot store its known values again exactly, as `lost` says.
    role: A "copy" is an overview or a second view, and is filled too. An "other" is left.
    position, grid: Where it lies among the file's pages, and in the world.
    is_frame: It belongs to an animation, whose pages are always a stack.
    is_array: Its format is one for arrays, so that three channels need not be colours.
    """

    pixels: Pixels
    format: str | None = None
    native: Any = None
    _: KW_ONLY
    icc: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    extras: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()
    loses_values: bool = False
    role: Literal["image", "copy", "other"] = "image"
    position: Position | None = None
    grid: Grid | None = None
    is_frame: bool = False
    is_array: bool = False

    @property
    def colours(self) -> Pixels:
        """The channels other than alpha."""
        return self.pixels[..., :-1] if self.alpha else self.pixels

    def displayed(self) -> Pixels:
        """Return the pixels the way up that a viewer shows them."""
        return oriented(self.pixels, self.orientation)

    def at_full_range(self) -> Self:
        """Stretch 1, 2, 4 or 12 bits over the whole dtype, as other formats expect."""
        dtype = np.dtype(np.uint8) if self.pixels.dtype == bool else self.pixels.dtype
        if dtype.kind != "u" or (peak := peak_of(dtype)) == self.peak:
            return self
        return replace(
            self, pixels=np.rint(self.pixels * (peak / self.peak)).astype(dtype), peak=peak
        )


def peak_of(dtype: np.dtype[Any]) -> float:
    return np.iinfo(dtype).max if dtype.kind in "iu" else 1


def oriented(pixels: Pixels, orientation: int, *, back: bool = False) -> Pixels:
    """Apply an EXIF orientation, or undo it."""
    if back:
        orientation = {6: 8, 8: 6}.get(orientation, orientation)
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return pixels[::down, ::across]


def check_size(pixels: int, limit: int) -> None:
    if pixels > limit:
        raise ValueError(
            f"it has {pixels:,} pixels, past the limit of {limit:,}. Raise --max-pixels to read it."
        )
