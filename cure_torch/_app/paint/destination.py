"""Where the page saves: a file with its mask beside it, or the folder of a batch."""

import os
from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cure_torch._app.batch.batch import Executor, Summary, check_paths, run_batch, run_inline
from cure_torch._app.batch.job import Job, Outcome
from cure_torch._app.batch.masks import ENDING
from cure_torch._app.batch.plan import BatchPlan
from cure_torch._app.batch.report import Report, Row
from cure_torch._app.batch.work import run_jobs
from cure_torch._app.outputs import staging
from cure_torch._app.outputs.paths import check_vacant
from cure_torch._app.paint.painting import Painting
from cure_torch._core.options import Options
from cure_torch._images.io.registry import stem_of

MASKS = "cure-masks"


class Destination(ABC):
    """Where results are saved. `overwrite` lets other files be replaced, but never a source."""

    def __init__(self, jobs: list[Job], overwrite: bool) -> None:
        self.jobs, self._overwrite = jobs, overwrite

    @abstractmethod
    def holds(self, real: Path) -> bool:
        """Return whether a resolved path belongs to it."""

    @abstractmethod
    def mask_path(self, job: Job) -> Path:
        """Return where an image's painted mask is kept."""

    @abstractmethod
    def rows(self) -> dict[str, Row]:
        """Return how each image has gone, as a batch's report says it."""

    @abstractmethod
    def _run(self, job: Job, options: Options) -> None:
        """Write a job's output, or raise."""

    def save(self, job: Job, painting: Painting, options: Options) -> dict[str, Any]:
        """Write the mask, and fill the image from that file as `cure inpaint` would."""
        mask = self.mask_path(job)
        self.check_writable(job.output, mask)
        with staging.written_unless_failing(mask, painting.as_file()):
            self._run(replace(job, mask=mask, is_painted=True), options)
        warnings = self.rows()[job.name]["warnings"]
        return {"output": str(job.output), "mask": str(mask), "warnings": warnings}

    def check_writable(self, *paths: Path) -> None:
        for path in paths:
            if (real := Path(os.path.realpath(path))) in self._sources:
                raise ValueError(f"{path} is a source, which cure paint never overwrites.")
            if not self.holds(real):
                raise ValueError(f"{path} leads outside DEST, so it is not written.")

    @cached_property
    def _sources(self) -> set[Path]:
        return {Path(os.path.realpath(job.source)) for job in self.jobs}


class File(Destination):
    def __init__(self, job: Job, overwrite: bool) -> None:
        super().__init__([job], overwrite)
        self._rows: dict[str, Row] = {}
        paths = job.output, self.mask_path(job)
        self._writable = {Path(os.path.realpath(path.parent), path.name) for path in paths}
        self.check_writable(*paths)  # Better now than after an hour of painting.
        check_paths([job], overwrite)
        check_vacant(self.mask_path(job), overwrite)

    def holds(self, real: Path) -> bool:
        return real in self._writable

    def mask_path(self, job: Job) -> Path:
        return job.output.with_name(f"{stem_of(job.output)}{ENDING}.png")

    def rows(self) -> dict[str, Row]:
        return self._rows

    def _run(self, job: Job, options: Options) -> None:
        overwrite = self._overwrite or job.name in self._rows
        (outcome,) = run_inline([job], options, overwrite=overwrite, progress=False, tell=_ignore)
        self._rows[job.name] = outcome.fields


class Folder(Destination):
    """The output folder of a batch, whose images lie in `source`.

    `execute` runs the jobs when one mask is applied to all images.
    """

    def __init__(
        self, plan: BatchPlan, source: Path, folder: Path, overwrite: bool, execute: Executor
    ) -> None:
        self._plan, self._source, self._folder, self.execute = plan, source, folder, execute
        self._report = Report(folder, overwrite)
        super().__init__([self._as_reported(job) for job in plan.jobs], overwrite)

    def holds(self, real: Path) -> bool:
        return real.is_relative_to(self._folder)

    def mask_path(self, job: Job) -> Path:
        return self._folder / MASKS / f"{job.name}.png"

    def rows(self) -> dict[str, Row]:
        return self._report.rows

    def fill_all(self, painting: Painting, options: Options, execute: Executor) -> Summary:
        """Fill every image under one mask. Those that were painted one by one stay."""
        mask = self._folder / MASKS / "all.png"
        self.check_writable(mask, *(job.output for job in self.jobs))
        staging.write(mask, painting.as_file())
        return self._run_batch([replace(job, mask=mask) for job in self.jobs], options, execute)

    def _run(self, job: Job, options: Options) -> None:
        for error in self._run_batch([job], options, _run_here).failed.values():
            raise ValueError(error)

    def _run_batch(self, jobs: list[Job], options: Options, execute: Executor) -> Summary:
        outside = [job for job in jobs if not job.source.resolve().is_relative_to(self._source)]
        problems = {
            job.name: "It is a link that leads outside SRC, so it is not read." for job in outside
        }
        plan = BatchPlan(jobs, problems, {}, [], self._plan.std_folder)
        quiet: dict[str, Any] = {"progress": False, "tell": _ignore}
        try:
            return run_batch(
                plan, self._folder, options, execute, overwrite=self._overwrite, **quiet
            )
        finally:
            with suppress(ValueError, OSError):
                self._report = Report(self._folder, self._overwrite)

    def _as_reported(self, job: Job) -> Job:
        """Keep the output's name that an earlier run gave, as it does under `--format`."""
        name = str(self._report.rows.get(job.name, {}).get("output", job.name))
        is_renamed = name != job.name and Path(name).parent == Path(job.name).parent
        return replace(job, output=self._folder / name) if is_renamed else job


def _run_here(jobs: list[Job], options: Options) -> Generator[Outcome, None, None]:
    yield from run_jobs(jobs, options)


def _ignore(message: str) -> None:
    """Discard a message. The page reads warnings and failures from the report's rows."""
