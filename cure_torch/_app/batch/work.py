"""Carries out jobs in any process: it opens their files, fills them, and stages the outputs."""

import errno
import os
import shutil
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import fmean, mode
from tempfile import TemporaryFile
from typing import Any

from cure_torch._app.batch.job import Job, Outcome, failure
from cure_torch._app.batch.report import input_stamps, stamp
from cure_torch._app.outputs.staging import staging
from cure_torch._core.notices import Listener, describe, listening
from cure_torch._core.options import DEFAULT_MEMORY, Options
from cure_torch._core.progress import Advance, Stopwatch
from cure_torch._core.volume import Volume
from cure_torch._images.io.image_file import copy_sidecars
from cure_torch._images.io.opening import open_image
from cure_torch._images.io.page import Page
from cure_torch._images.io.paged import PagedFile
from cure_torch._images.io.registry import suffix_of
from cure_torch._images.io.scratch import ScratchVolume
from cure_torch._images.masks.annotations.annotation import Annotation
from cure_torch._images.masks.registry import masks_of_file
from cure_torch._images.masks.source import Marking
from cure_torch._images.masks.volume_mask import report_blank_planes
from cure_torch._images.methods.registry import DENOISING, method_for
from cure_torch._images.pipeline.read_back import ReadBack
from cure_torch._images.planner.budget import Budget

# If tiles of this many bytes do not fit, something else is using the memory.
_LEAST_MEMORY = 8 << 20


def fill_jobs(
    jobs: Sequence[Job],
    options: Options,
    tell: Listener | None = None,
    advance: Advance = lambda _: None,
) -> Iterator["Work"]:
    """Fill the images of some jobs together, and yield each job ready to be concluded.

    If that fails, each is tried alone, so that only the one at fault fails.
    """
    attempts = deque([([_work_for(job, options, tell) for job in jobs], options.max_memory)])
    while attempts:
        group, limit = attempts.popleft()
        budget = Budget(limit)
        opened = [work for work in group if work.open(budget)]
        yield from (work for work in group if work not in opened)
        if not opened:
            continue
        # These import torch, so they come late: a bad file is refused without that wait.
        from cure_torch._core.device import is_device_fault, is_out_of_memory
        from cure_torch._images.pipeline.run import run

        try:
            run([task for work in opened for task in work.tasks], options, budget, advance)
        except BaseException as error:
            for work in opened:
                work.abandon(error)
            if not isinstance(error, Exception):
                raise
            if len(opened) > 1 and not is_device_fault(error):
                attempts += [([work], limit) for work in opened]
                continue
            if is_out_of_memory(error) and budget.limit > _LEAST_MEMORY:
                opened[0].note("The memory ran out, so smaller tiles were used.")
                attempts.append((opened, max(budget.limit // 4, _LEAST_MEMORY)))
                continue
        yield from opened


def run_jobs(jobs: Sequence[Job], options: Options) -> list[Outcome]:
    return [work.conclude() for work in fill_jobs(jobs, options)]


class Work:
    """One job, from opening its files to staging its output. It keeps an error instead of raising.

    tell: A function that gets each warning as it arises.
    """

    def __init__(self, job: Job, options: Options, tell: Listener | None) -> None:
        self._job, self._options, self._tell = job, options, tell
        self._file_seconds = 0.0  # The time spent opening and saving its files.
        self._warnings: list[str] = []
        self._resources = ExitStack()
        self._failure: Outcome | None = None

    def note(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.append(warning)
            if self._tell:
                self._tell(warning)

    def open(self, budget: Budget) -> bool:
        """Make the job's `tasks`, and return whether that worked."""
        job = self._job
        self._budget, self._failure = budget, None
        stopwatch = Stopwatch()
        with self._attempt():
            self._inputs = input_stamps(job) if job.batch else {}
            self._staged = self._resources.enter_context(staging(job.output, job.batch))
            self.tasks = self._make_tasks()
        self._file_seconds += stopwatch.lap()
        return self._failure is None

    def abandon(self, error: BaseException) -> None:
        """Close the files, and remove what was staged."""
        try:
            self._resources.__exit__(type(error), error, error.__traceback__)
        except Exception as renamed:  # It now names the output, and not the staged file.
            error = renamed
        is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        self._failure = failure(self._job, describe(error))._replace(disk_full=is_full)
        if str(self._options.device).startswith("cuda"):
            from cure_torch._core.device import is_device_fault

            self._failure = self._failure._replace(device_fault=is_device_fault(error))

    def conclude(self) -> Outcome:
        """Encode the output, once the tasks have run."""
        if self._failure is None:
            stopwatch = Stopwatch()
            with self._attempt():
                fields, std = self._save()
                self._resources.close()
                if std and self._job.batch:
                    fields["std_stamp"] = stamp(std)
                files = self._staged.parent.iterdir() if self._job.batch else ()
                written = {self._job.output.with_name(file.name): stamp(file) for file in files}
                seconds = self._file_seconds + stopwatch.lap()
                seconds += sum(task.seconds for task in self.tasks)
                fields |= {"seconds": round(seconds, 3), **self._inputs}
                return Outcome(self._job, fields, self._staged, written, std)
        assert self._failure is not None
        return self._failure

    def preview(self) -> Page:
        """Return the first page as it is filled, instead of concluding. A failure is raised."""
        if self._failure is None and isinstance(self._image, PagedFile):
            # The page is in memory, so it need not be encoded.
            with self._resources, listening(self.note):
                self._summarise()
                return self._image.pages[0]
        outcome = self.conclude()
        if outcome.staged is None:
            raise ValueError(outcome.fields["error"])
        with open_image(outcome.staged, self._options) as file:
            return file.pages[0]

    def _make_tasks(self) -> list[Any]:
        job, options, files = self._job, self._options, self._job.frames or (self._job,)
        self._image = open_image([file.source for file in files], options)
        self._resources.enter_context(self._image)
        outputs = [self._staged.with_name(file.output.name) for file in files]
        self._image.edit(*outputs)
        self._staged_std = self._stage_std([file.std for file in files if file.std])
        mask = _marking([file.mask for file in files])
        masks = masks_of_file(self._image, mask, job.ignore, options)
        self._read_back = ReadBack(self._image, [file.source for file in files], outputs)
        for volume, volume_mask in masks.items():
            volume_mask.observer = partial(self._read_back.record, volume)
        from cure_torch._images.planner.blocks import Task

        methods = {volume: method_for(volume, options, self._budget) for volume in masks}
        return [
            Task(volume, volume_mask, methods[volume], self.note, self._std_volume(volume))
            for volume, volume_mask in masks.items()
        ]

    def _save(self) -> tuple[dict[str, Any], Path | None]:
        """Return the fields for the report, and the staged file of deviations if there is one."""
        fields = self._summarise()
        self._image.save()
        self._read_back.check(self._options)
        if not self._staged_std:
            return fields, None
        std_of: Any = {task.volume: task.std for task in self.tasks if self._is_of_note(task)}
        self._image.save_std(std_of, *self._staged_std)
        return fields, self._staged_std[0]

    def _stage_std(self, paths: list[Path]) -> list[Path]:
        if not paths:
            return []
        self._image.check_std(*paths)
        staged = self._resources.enter_context(staging(paths[0], self._job.batch))
        return [staged.with_name(path.name) for path in paths]

    def _std_volume(self, volume: Volume) -> Volume | None:
        """Return the volume that collects the standard deviations, if they are asked for."""
        if not self._staged_std:
            return None
        file = self._resources.enter_context(TemporaryFile(dir=self._staged.parent))  # noqa: SIM115
        return ScratchVolume.like(volume, file)

    def _is_of_note(self, task: Any) -> bool:
        """Return whether a volume counts in the summary. A variable without gaps does not."""
        return not self._image.has_variables or task.mask.gap_pixels > 0

    def _summarise(self) -> dict[str, Any]:
        filled = sum(task.mask.gap_pixels for task in self.tasks)
        volumes = [task.volume for task in self.tasks if self._is_of_note(task)]
        pixels = sum(volume.shape[0] * volume.whole.area for volume in volumes) or 1
        methods = sorted({method for task in self.tasks for method in task.methods})
        is_unchanged = not filled and DENOISING not in methods
        report_blank_planes((task.mask for task in self.tasks), is_unchanged)
        for sentence in (*self._image.unused(), *self.tasks[0].mask.unused()):
            self.note(sentence)
        if not filled and any(task.mask.has_missing for task in self.tasks):
            self.note(
                f"Nothing was filled: every missing pixel is {self._why_missing_pixels_stay()}."
            )
        elif is_unchanged and not _is_unannotated(self._job):
            self.note("The mask is empty: no pixel is missing, so the output equals the input.")
        limit = self._options.max_memory or DEFAULT_MEMORY
        fields = {
            "status": "done",
            "filled": filled / pixels,
            "methods": methods,
            "warnings": self._warnings,
            "memory": {"limit": limit, "needed": self._budget.needed},
        }
        if is_unchanged and _is_unannotated(self._job):
            fields["unannotated"] = True
        if found := [noise for task in self.tasks for noise in task.found_noise]:
            fields["noise"] = {
                "level": float(f"{fmean(noise.level for noise in found):.3g}"),
                "kind": "camera" if mode(noise.is_from_camera for noise in found) else "white",
            }
        if self._image.has_variables:
            names = (task.volume.variable for task in self.tasks if task.methods)
            fields["variables"] = list(dict.fromkeys(names))
        return fields

    def _why_missing_pixels_stay(self) -> str:
        given = {
            "--holes-only": self._options.holes_only,
            "--max-hole": self._options.max_hole,
            "--ignore-mask": self._job.ignore,
        }
        if flags := [flag for flag, value in given.items() if value]:
            return f"excluded by {' or '.join(flags)}"
        return "outside the area that was measured"

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            with listening(self.note):
                yield
        except BaseException as error:
            self.abandon(error)
            if not isinstance(error, Exception):  # Ctrl-C stops everything.
                raise


class Copy(Work):
    """A job with nothing to fill, whose file is copied byte for byte."""

    def _make_tasks(self) -> list[Any]:
        return []

    def _save(self) -> tuple[dict[str, Any], None]:
        shutil.copyfile(self._job.source, self._staged)
        copy_sidecars(self._job.source, self._staged)
        fields = {"status": "done", "filled": 0.0, "methods": [], "warnings": []}
        return fields | {"unannotated": True}, None


def _work_for(job: Job, options: Options, tell: Listener | None) -> Work:
    marks_more = options.marks_without_annotations
    makes_more = options.noise is not None or job.std or job.frames
    is_same_file = suffix_of(job.source) == suffix_of(job.output) and os.path.isfile(job.source)
    is_copy = _is_unannotated(job) and is_same_file and not (marks_more or makes_more)
    return (Copy if is_copy else Work)(job, options, tell)


def _is_unannotated(job: Job) -> bool:
    masks = [file.mask for file in job.frames or (job,)]
    return all(isinstance(mask, Annotation) and not mask.shapes for mask in masks)


def _marking(masks: list[Path | Annotation | None]) -> Marking | None:
    """Return the one mask that all frames share, or else that of each."""
    return masks[0] if len(set(masks)) == 1 else [mask for mask in masks if mask]
