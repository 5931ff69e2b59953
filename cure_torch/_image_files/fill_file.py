"""One image file and its masks in, the filled file and its sidecars out."""

import shutil
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cure_torch._image_files.filler import Filler, Solve
from cure_torch._image_files.gaps import Warn
from cure_torch._image_files.mask_pages import marks_for
from cure_torch._image_files.nodata import check_something_is_said
from cure_torch._image_files.options import DENOISING, Job, Options
from cure_torch._image_files.page import Page
from cure_torch._image_files.raster_layout import RasterLayout, raster_layout
from cure_torch._image_files.registry import (
    check_writable,
    encode_pages,
    format_of,
    is_video,
    read_pages,
    suffix_of,
)
from cure_torch._image_files.sequences import fill_files, fill_video
from cure_torch._image_files.sidecars import has_world_file, sidecars
from cure_torch._io import staging


class FilledFile(NamedTuple):
    """A finished file.

    staged: The file, in a hidden folder with its sidecars, ready for `staging.publish`.
    filled: The share of its pixels that were filled.
    methods: The methods that ran.
    warnings: What the user should know.
    """

    staged: Path
    filled: float
    methods: list[str]
    warnings: list[str]


def fill_file(
    job: Job, options: Options, solve: Solve, tell: Warn | None = None, progress: bool = False
) -> FilledFile:
    """`tell` gets each warning as it arises."""
    warn = _Warnings(tell)
    if is_video(job.source):
        filler = Filler(replace(options, stack=True), solve, warn, progress)
        with staging.staging(job.output) as staged:
            fill_video(job, staged, options, filler, warn)
            return _summary(staged, filler, warn)

    format_of(suffix_of(job.output))
    filler = Filler(options, solve, warn, progress)
    layout = raster_layout(job.source, options.max_pixels)
    with staging.staging(job.output) as staged:
        for target, sidecar in sidecars(job.source, staged).items():
            shutil.copyfile(sidecar, target)
        if layout:
            _fill_raster(job, staged, layout, options, filler, warn)
        else:
            _fill_pages(job, staged, options, filler, warn)
        return _summary(staged, filler, warn)


def fill_sequence(
    jobs: list[Job], options: Options, solve: Solve, tell: Warn, progress: bool
) -> FilledFile:
    """As `fill_file`, for files that are the frames of a stack, and go into one folder."""
    warn = _Warnings(tell)
    filler = Filler(options, solve, warn, progress)
    with staging.staging(jobs[0].output) as staged:
        fill_files(jobs, staged.parent, options, filler, warn)
        return _summary(staged, filler, warn)


class _Warnings:
    """Keeps each warning once, and tells of it at once."""

    def __init__(self, tell: Warn | None) -> None:
        self._tell = tell
        self.notes: list[str] = []

    def __call__(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
            if self._tell:
                self._tell(note)


def _summary(staged: Path, filler: Filler, warn: _Warnings) -> FilledFile:
    is_cleaned = DENOISING in filler.methods
    if filler.blank and not filler.filled and not is_cleaned:
        raise ValueError(
            f"there is no known pixel in {', '.join(filler.blank)}: every one is masked or "
            "no-data (in a mask, white means missing)"
        )
    for name in filler.blank:
        warn(f"nothing is known in {name}, so it is left as it was")
    if filler.has_gaps and not filler.filled:
        warn("nothing was filled: all that is missing is to stay so")
    elif not filler.filled and not is_cleaned:
        warn("the mask is empty: no pixel is missing")
    return FilledFile(staged, filler.filled / filler.pixels, sorted(filler.methods), warn.notes)


def _fill_pages(job: Job, staged: Path, options: Options, filler: Filler, warn: Warn) -> None:
    pages = read_pages(job.source, options.max_pixels, options.stack)
    check_writable(pages, suffix_of(staged))
    if has_world_file(job.source):
        pages = [replace(page, measured=True) for page in pages]
    check_something_is_said(job, pages, options)
    marks = marks_for(job, pages, options, warn)

    done: dict[int, Page] = {}
    for numbers in _volumes(pages) if options.stack else ():
        frames = [(pages[number], marks[number]) for number in numbers]
        done.update(zip(numbers, filler.fill_frames(frames, len(frames)), strict=True))

    full_size = pages[0].pixels[..., 0].size
    for number, page in enumerate(pages):
        size = page.pixels[..., 0].size
        if page.role == "image":
            full_size = size
        if page.lost:
            warn(f"the output lacks {page.lost}")
        if page.role != "other" and number not in done:
            name = f"page {number + 1}" if len(pages) > 1 else "the image"
            done[number] = filler.fill_page(page, marks[number], name, size / full_size)
    results = [done.get(number, page) for number, page in enumerate(pages)]
    staged.write_bytes(encode_pages(results, suffix_of(staged)))


def _volumes(pages: list[Page]) -> list[list[int]]:
    """The numbers of the pages of each stack in a file."""
    by_series = defaultdict(list)
    for number, page in enumerate(pages):
        if page.role == "image":
            by_series[page.series].append(number)
    return [numbers for numbers in by_series.values() if len(numbers) > 1]


def _fill_raster(
    job: Job, staged: Path, layout: RasterLayout, options: Options, filler: Filler, warn: Warn
) -> None:
    from cure_torch._image_files.geotiff import editable_copy

    copy = staged
    is_converted = format_of(suffix_of(staged)).name != "TIFF"
    if is_converted:
        check_writable(read_pages(job.source, options.max_pixels), suffix_of(staged))
        copy = staged.with_name("work") / "raster.tif"
        copy.parent.mkdir()
        for target, sidecar in sidecars(job.source, copy).items():
            shutil.copyfile(sidecar, target)

    with editable_copy(job.source, copy, layout, options.categorical) as raster:
        height, width = raster.shape
        page = raster.read((slice(0, 1), slice(0, 1)))
        check_something_is_said(job, [page], options)
        window = filler.window_pixels(page.pixels.shape[2])
        if height * width <= window:
            page = raster.read((slice(0, height), slice(0, width)))
        else:  # The masks need only its shape.
            shape = (height, width, page.pixels.shape[2])
            page = replace(page, pixels=np.broadcast_to(page.pixels, shape))
        (marks,) = marks_for(job, [page], options, warn)
        filler.fill(raster, marks, "the image", window)

    if is_converted:
        staged.write_bytes(encode_pages(read_pages(copy, options.max_pixels), suffix_of(staged)))
        shutil.rmtree(copy.parent)
        if page.measured and not has_world_file(staged):
            warn("the output has no place on the map; a TIFF would keep it")
