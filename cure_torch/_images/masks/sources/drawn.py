"""Masks from a file, a video or a folder, whose pages are paired with the image's frames."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Volume
from cure_torch._images.io.image_file import ImageFile, Location
from cure_torch._images.io.opening import open_image
from cure_torch._images.io.page import Grid, Page, Position, oriented
from cure_torch._images.masks.alignment import align_by_affine, must_be_aligned
from cure_torch._images.masks.drawings import looks_inverted, marked_pixels, marks_on_a_copy
from cure_torch._images.masks.label_maps import chosen_values, marked_classes
from cure_torch._images.masks.scaling import enlarge, is_smaller_copy, shrink
from cure_torch._images.masks.source import Marking, MaskSource, each_of


def find(image: ImageFile, mask: Marking | None, options: Options) -> MaskSource | None:
    paths = [marking for marking in each_of(mask) if isinstance(marking, Path)]
    return Drawn(image, paths if len(paths) > 1 else paths[0], options) if paths else None


class Drawn(MaskSource):
    """Marks what a mask file marks. That file stays open for as long as the image does.

    may_mark_most: Do not warn that the mask looks inverted if it marks most of the image.
    """

    def __init__(
        self, image: ImageFile, location: Location, options: Options, may_mark_most: bool = False
    ) -> None:
        self._image, self._options, self._may_mark_most = image, options, may_mark_most
        is_stack = any(volume.is_stack for volume in image.volumes)
        file = open_image(location, replace(options, stack=is_stack, variable=()))
        image.resources.enter_context(file)
        self._path = file.path
        self._classes = chosen_values(file.path, options.mask_class)
        if file.grid and image.grid and must_be_aligned(file.grid, image.grid):
            self._pages, positions = _aligned(file, file.grid, image.grid, options.invert_mask)
        else:
            self._pages, positions = _regrouped(file, image)
        self._numbers = _pair(positions, image, str(file.path))
        self._latest: tuple[int, Flags] | None = None  # One mask often serves every frame.

    def marks(self, volume: Volume, frame: int, box: Box) -> Flags:
        page = self._image.volumes[volume][frame]
        marks = self._read(self._numbers[page], volume, frame)
        stored = oriented(marks, volume.meaning.orientation, back=True)
        if volume.scale != 1:
            stored = shrink(stored, volume.shape[2:])
        if is_smaller_copy(stored.shape, volume.shape[2:]):
            warn(
                f"The mask is {marks.shape[1]} x {marks.shape[0]} pixels, so it is enlarged to "
                "fit the image."
            )
            stored = enlarge(stored, volume.shape[2:])
        if stored.shape[:2] != volume.shape[2:]:
            height, width = (
                volume.shape[2:] if volume.meaning.orientation < 5 else volume.shape[:1:-1]
            )
            where = f"page {page + 1} of " if len(self._image.volumes) > 1 else ""
            raise ValueError(
                f"The mask {self._path} is {marks.shape[1]} x {marks.shape[0]} but "
                f"{where}{self._image.path} is {width} x {height} pixels. Use a mask of the "
                "image's size."
            )
        return np.moveaxis(stored[box], 2, 0)

    def _read(self, number: int, volume: Volume, frame: int) -> Flags:
        """Return (H, W, 1), or (H, W, C) if the mask has a band for each band; as displayed."""
        if self._latest and self._latest[0] == number:
            return self._latest[1]
        options, page = self._options, self._pages[number]
        if self._classes:
            marks: Flags | None = marked_classes(page, self._classes, self._path)
        else:
            marks = None if options.mask_bits else marks_on_a_copy(page, volume, frame)
        if marks is None:
            planes = _bands(page) if _has_a_band_for_each(page, volume) else [page]
            marks = np.dstack([marked_pixels(plane, options.mask_bits) for plane in planes])
        marks = np.atleast_3d(~marks if options.invert_mask else marks)
        if not (self._may_mark_most or self._classes) and looks_inverted(marks[..., 0]):
            hint = "drop" if options.invert_mask else "pass"
            warn(
                "The mask looks inverted, since it marks most of the image. If that is not "
                f"meant, {hint} --invert-mask."
            )
        self._latest = number, marks
        return marks


def _aligned(
    file: ImageFile, mask_grid: Grid, grid: Grid, is_inverted: bool
) -> tuple[Sequence[Page], list[Position]]:
    """Return the pages of a mask on the image's grid."""
    pages = [file.pages[number] for number in _distinct(file.positions)]
    values = np.stack([page.pixels for page in pages])
    values = values.reshape(-1, mask_grid.shape[2], *values.shape[1:])
    unmarked = values.max() if is_inverted else 0
    values = align_by_affine(f"the mask {file.path}", values, mask_grid, grid, unmarked)
    indices = list(np.ndindex(values.shape[:2]))
    aligned = [replace(pages[0], pixels=values[index]) for index in indices]
    return aligned, [{"T": time, "Z": depth} for time, depth in indices]


def _regrouped(file: ImageFile, image: ImageFile) -> tuple[Sequence[Page], list[Position]]:
    """Take pages as bands, or bands as pages, where that makes the mask fit the image."""
    masks, images = _distinct(file.positions), _distinct(image.positions)
    if len(images) == 1 and len(masks) == next(iter(image.volumes)).channels > 1:
        planes = [file.pages[number] for number in masks]
        if all(plane.pixels.shape == (*planes[0].pixels.shape[:2], 1) for plane in planes):
            pixels = np.dstack([plane.pixels for plane in planes])
            return [replace(planes[0], pixels=pixels, colour="bands", is_array=True)], [{}]
    if len(masks) == 1 and len(images) > 1:
        page = file.pages[masks[0]]
        if page.colour == "bands" and page.pixels.shape[2] == len(images):
            return _bands(page), [{"page": number} for number in range(len(images))]
    return file.pages, file.positions


def _pair(masks: list[Position], image: ImageFile, name: str) -> list[int]:
    """Return the number of the mask for each page of the image."""
    pages = image.positions
    numbers, images = _distinct(masks), _distinct(pages)
    mask_axes, axes = _lengths(masks), _lengths(pages)
    if mask_axes.items() <= axes.items():  # The axes have the same names, or the mask has none.
        by_position = {tuple(masks[n].get(axis, 0) for axis in mask_axes): n for n in numbers}
        return [
            by_position.get(tuple(page.get(axis, 0) for axis in mask_axes), 0) for page in pages
        ]
    if len(numbers) == len(images):
        ranks = np.searchsorted(images, range(len(pages)), "right") - 1
        return [numbers[rank] for rank in ranks]
    if len(masks) == len(pages):  # The reduced copies have masks of their own.
        return list(range(len(pages)))
    for axis, length in reversed(axes.items()):
        if length == len(numbers):
            return [numbers[page.get(axis, 0)] for page in pages]
    relation = "fewer" if len(numbers) < len(images) else "more"
    raise ValueError(
        f"{name} has {relation} masks than {image.path} has frames: {len(numbers)} for "
        f"{len(images)}. Give one mask for all frames, or one for each."
    )


def _distinct(positions: list[Position]) -> list[int]:
    """Return the number of the first page at each position. The others are reduced copies."""
    return [n for n, position in enumerate(positions) if n == 0 or position != positions[n - 1]]


def _lengths(positions: list[Position]) -> dict[str, int]:
    """Return the length of each axis along which there is more than one page."""
    lengths = {
        axis: 1 + max(position.get(axis, 0) for position in positions) for axis in positions[0]
    }
    return {axis: length for axis, length in lengths.items() if length > 1}


def _bands(mask: Page) -> list[Page]:
    planes = np.moveaxis(mask.pixels, 2, 0)[..., None]
    return [replace(mask, pixels=plane, colour="grey", alpha=False) for plane in planes]


def _has_a_band_for_each(mask: Page, volume: Volume) -> bool:
    """Return whether a mask has a band for each channel, and is not just a drawing in colour."""
    if mask.pixels.shape[2] != volume.channels or not mask.is_array:
        return False
    is_measurement = volume.meaning.measured or volume.meaning.colour == "bands"
    return is_measurement or mask.colour == "bands" or (not mask.alpha and mask.pixels.max() <= 1)
