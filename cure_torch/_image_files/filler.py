"""Fills the gaps of pages and rasters, and keeps count for the file that they belong to."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from cure_torch._core.progress import progress_bar
from cure_torch._image_files.gaps import Marks, Sheet, Warn, find_gaps
from cure_torch._image_files.nodata import avoid_nodata
from cure_torch._image_files.options import DENOISING, Options
from cure_torch._image_files.page import Box, Flags, Page, Pixels
from cure_torch._image_files.windows import Windows, cut_into_strips
from cure_torch._streaming import MAX_MEMORY, stream, window_length

# From (H, W, C) pixels, the wanted and the unusable ones, and whether to show progress: the
# filled pixels, and any warnings.
Solve = Callable[[Pixels, Flags, Flags, Options, bool], tuple[Pixels, list[str]]]

_WINDOW_BYTES = 64  # For each entry of a window.


class Loaded:
    """A page in memory, as a sheet of one window."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.shape: tuple[int, int] = page.pixels.shape[:2]

    def read(self, box: Box) -> Page:
        return replace(self.page, pixels=self.page.pixels[box])

    def write(self, box: Box, page: Page, filled: Flags) -> None:
        self.page = page


class _Frame(NamedTuple):
    """A page of a stack, with its entries that must not be read, and those that are wanted."""

    page: Page
    unusable: Flags
    wanted: Flags

    def is_blank(self) -> bool:
        return bool(self.unusable.all((0, 1)).any())


class Filler:
    """Fills the sheets of one file.

    Attributes:
        pixels: How many pixels they have.
        filled: How many of those were filled.
        methods: The methods that ran.
        has_gaps: Whether anything was missing, though it may have been left so.
        blank: The names of the sheets and bands that were left because nothing in them is known.
    """

    def __init__(self, options: Options, solve: Solve, warn: Warn, progress: bool) -> None:
        self._options, self._solve, self._warn, self._progress = options, solve, warn, progress
        self.pixels = self.filled = 0
        self.methods: set[str] = set()
        self.has_gaps = False
        self.blank: list[str] = []

    def window_pixels(self, channels: int) -> int:
        """A larger raster is filled in windows of this size."""
        return (self._options.max_memory or MAX_MEMORY) // (_WINDOW_BYTES * channels)

    def fill_page(self, page: Page, marks: Marks, name: str, scale: float) -> Page:
        """`scale` is the page's number of pixels over that of the image that it is a copy of."""
        sheet, options = Loaded(page), self._options
        if isinstance(options.noise, float):  # Shrinking an image averages its noise.
            options = replace(options, noise=options.noise * scale**0.5)
        if options.max_hole:
            options = replace(options, max_hole=max(1, round(options.max_hole * scale)))
        self.fill(sheet, marks, name, page.pixels.size, options)
        return sheet.page

    def fill(
        self, sheet: Sheet, marks: Marks, name: str, window: int, options: Options | None = None
    ) -> None:
        """Fill a sheet, of which at most about `window` pixels are held at once."""
        options = options or self._options
        height, width = sheet.shape
        whole = slice(0, height), slice(0, width)
        strips = [whole] if height * width <= window else cut_into_strips(sheet.shape, window)
        unusable, wanted = gaps = find_gaps(sheet, strips, marks, options, self._warn)
        self.pixels += height * width
        self.has_gaps |= unusable.any()

        is_blank = np.all([unusable[strip].all((0, 1)) for strip in strips], axis=0)
        if is_blank.any():
            had_work = wanted.any()
            for strip in strips:
                wanted[strip] = wanted[strip] & ~is_blank
            if had_work and is_blank.all():
                self.blank.append(name)
            elif had_work:
                self.blank += [f"band {band + 1} of {name}" for band in np.flatnonzero(is_blank)]
        self.filled += wanted.count_pixels()
        if options.noise is not None:
            gaps.include_known(strips)
        if not wanted.any():
            return

        fill_window = partial(self._fill_window, options)
        if strips == [whole]:
            flags = wanted[whole]
            page = fill_window(sheet.read(whole), flags, unusable[whole], None, self._progress)
            sheet.write(whole, page, flags)
            return
        smooth = not self._is_categorical(sheet.read((slice(0, 1), slice(0, 1))))
        windows = Windows(sheet, gaps, window, partial(fill_window, progress=False), smooth)
        cores = list(windows.cores())
        with progress_bar("Inpainting", len(cores), self._progress) as advance:
            for core in cores:
                windows.fill(core)
                advance(1)

    def fill_frames(self, pages: Iterable[tuple[Page, Marks]], count: int) -> Iterator[Page]:
        """Fill the pages of a stack, of which a window is held at once. There are about `count`."""
        frames = self._frames(pages)
        first = next(frames)
        length = window_length(first.page.colours.size, self._options.max_memory)
        frames = chain([first], frames)
        with progress_bar("Inpainting", count, self._progress and count > 0) as advance:
            for frame in stream(frames, length, self._fill_frames, _Frame.is_blank):
                advance(1)
                yield frame.page

    def _frames(self, pages: Iterable[tuple[Page, Marks]]) -> Iterator[_Frame]:
        first_kind = None
        for number, (page, marks) in enumerate(pages, start=1):
            height, width, channels = page.colours.shape
            kind = f"{width} x {height} x {channels} of {page.pixels.dtype.name}"
            first_kind = first_kind or kind
            if kind != first_kind:
                raise ValueError(f"frame {number} is {kind}, but the first is {first_kind}")
            whole = slice(0, height), slice(0, width)
            gaps = find_gaps(Loaded(page), [whole], marks, self._options, self._warn)
            unusable, wanted = gaps
            self.pixels += height * width
            self.filled += wanted.count_pixels()
            self.has_gaps |= unusable.any()
            if self._options.noise is not None:
                gaps.include_known([whole])
            yield _Frame(page, unusable[whole], wanted[whole])

    def _fill_frames(self, window: list[_Frame], part: slice) -> list[_Frame]:
        if not any(frame.wanted.any() for frame in window[part]):
            return window[part]
        pages, *masks = zip(*window, strict=True)
        unusable, wanted = (np.stack(np.broadcast_arrays(*own)) for own in masks)
        pixels = np.stack([page.colours for page in pages])
        pixels = self._run(pages[0], pixels, wanted, unusable, self._options, progress=False)
        return [
            _Frame(
                self._finish(old.page, new.copy(), old.wanted, old.unusable),
                old.unusable & ~old.wanted,
                np.zeros_like(old.wanted),
            )
            for old, new in zip(window[part], pixels[part], strict=True)
        ]

    def _fill_window(
        self,
        options: Options,
        page: Page,
        wanted: Flags,
        unusable: Flags,
        limits: tuple[Pixels, Pixels] | None,
        progress: bool,
    ) -> Page:
        """`limits` is each band's known range, where the page is only a part of the image."""
        if (is_blank := unusable.all((0, 1)) & wanted.any((0, 1))).any():
            self._warn("some gaps were left, since nothing is known for far round them")
            wanted = wanted & ~is_blank
        own = replace(options, stack=False, clip=options.clip and limits is None)
        pixels = self._run(page, page.colours, wanted, unusable, own, progress)
        if options.clip and limits is not None:
            np.copyto(pixels, pixels.clip(*limits), where=wanted)
        return self._finish(page, pixels, wanted, unusable)

    def _run(
        self,
        page: Page,
        pixels: Pixels,
        wanted: Flags,
        unusable: Flags,
        options: Options,
        progress: bool,
    ) -> Pixels:
        """Solve for the pixels of this page, or of a stack of such pages."""
        categorical, method = self._is_categorical(page), self._method_for(page)
        if (wanted & unusable).any():
            self.methods.add("label propagation" if categorical else method)
        if options.noise is not None:
            self.methods.add(DENOISING)
        options = replace(options, method=method, categorical=categorical)
        pixels, warnings = self._solve(pixels, wanted, unusable, options, progress)
        for warning in warnings:
            self._warn(warning)
        return pixels

    def _finish(self, page: Page, pixels: Pixels, wanted: Flags, unusable: Flags) -> Page:
        """The page with these colours, none of which reads as missing."""
        options = self._options
        avoid_nodata(pixels, wanted, page, options)
        if page.alpha:
            alpha = page.pixels[..., -1:].copy()
            if options.fill_transparent:
                alpha[(wanted & unusable).any(2)] = page.peak
            pixels = np.concatenate([pixels, alpha], 2)
        return replace(page, pixels=pixels)

    def _is_categorical(self, page: Page) -> bool:
        return self._options.categorical or page.categorical

    def _method_for(self, page: Page) -> str:
        """What "auto" means for a page: its file may say more than its pixels do."""
        from cure_torch._images.engine import automatic_method

        if self._options.method != "auto":
            return self._options.method
        if self._options.stack or page.measured or page.colour == "bands":
            return "tangent"
        return automatic_method(page.colours.shape[2], page.pixels.dtype == np.uint8)
