"""The back end for a file that is decoded whole, and encoded again by its format's module."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import ArrayVolume, Volume
from cure_torch._images.io.image_file import ImageFile, check_alike
from cure_torch._images.io.losses import Loss, losses_of_pages, metadata_of_pages
from cure_torch._images.io.page import Page, Position
from cure_torch._images.io.registry import Format
from cure_torch._images.io.sidecars import read_world_file, world_file
from cure_torch._images.io.writing import write_pages


class PagedFile(ImageFile):
    """With `stack`, the pages along the last axis of their positions make a volume."""

    pages: list[Page]

    def __init__(self, path: Path, pages: list[Page], stack: bool) -> None:
        super().__init__(path)
        self.pages, self.grid, self._stack = pages, pages[0].grid, stack or pages[0].is_frame
        self.positions = list(_positions(pages))
        self.keeps_values = not any(page.loses_values for page in pages)
        if georeferencing := world_file(path):
            self.pages = [replace(page, measured=True) for page in pages]
            self.grid = read_world_file(georeferencing, *pages[0].pixels.shape[:2])

    @cached_property
    def volumes(self) -> dict[Volume, Sequence[int]]:  # type: ignore[override]
        groups: dict[Any, list[int]] = defaultdict(list)
        for number, (page, position) in enumerate(zip(self.pages, self.positions, strict=True)):
            level = page.pixels.shape if page.role == "copy" else None
            other_axes = tuple(position.values())[:-1]
            if page.role != "other":
                groups[(other_axes, level) if self._stack else number].append(number)
        return {self._volume(numbers): numbers for numbers in groups.values()}

    def losses(self, target: Format) -> Iterable[Loss]:
        return losses_of_pages(self.pages, target)

    def metadata(self) -> Metadata:
        return metadata_of_pages(self.pages)

    def original_frames(self) -> list[tuple[Volume, int]]:
        frames = super().original_frames()
        originals = [
            (volume, frame)
            for volume, frame in frames
            if self.pages[self.volumes[volume][frame]].role == "image"
        ]
        return originals or frames

    def save(self) -> None:
        write_pages(self.pages, self.output)

    def _volume(self, numbers: list[int]) -> Volume:
        """Make a volume of some pages, and turn their pixels into views of its values."""
        pages = [self.pages[number] for number in numbers]
        frames = [ArrayVolume.of(np.moveaxis(page.pixels, 2, 0)[None], page) for page in pages]
        for number, frame in enumerate(frames):
            check_alike(number, frame, frames[0])
        if len(pages) > 1:
            pixels = np.stack([page.pixels for page in pages])
        else:
            pixels = np.require(pages[0].pixels, requirements=["WRITEABLE"])[None]
        for number, page, page_pixels in zip(numbers, pages, pixels, strict=True):
            self.pages[number] = replace(page, pixels=page_pixels)

        first = self.pages[numbers[0]]
        volume = ArrayVolume.of(np.moveaxis(pixels, 3, 1), first, is_stack=len(pages) > 1)
        if len(self.pages) > 1:
            volume.name = f"page {numbers[0] + 1}"
        if first.role == "copy":
            image = self.pages[self.positions.index(self.positions[numbers[0]])]
            volume.scale = volume.whole.area / image.pixels[..., 0].size
        return volume


def _positions(pages: list[Page]) -> Iterator[Position]:
    position, images = pages[0].position or {"page": 0}, 0
    for page in pages:
        if page.role == "image":
            position, images = page.position or {"page": images}, images + 1
        yield position
