"""A batch from start to end: skip what is current, run the rest, and record each outcome."""

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from cure_torch._app.batch.job import Job, Outcome, failure
from cure_torch._app.batch.plan import BatchPlan
from cure_torch._app.batch.report import NAME, Report
from cure_torch._app.batch.work import fill_jobs
from cure_torch._app.outputs.locks import locking
from cure_torch._app.outputs.paths import Paths, check_vacant
from cure_torch._app.outputs.staging import clear_staged, publish, short_name
from cure_torch._core.notices import Listener, describe
from cure_torch._core.options import Options
from cure_torch._core.progress import progress_bar
from cure_torch._images.io.sidecars import replaced_by_sidecars, stale_overviews
from cure_torch._images.methods.registry import check_options

Executor = Callable[[list[Job], Options], Generator[Outcome, None, None]]


@dataclass
class Summary:
    """The outcome of a batch, as `--json` prints it.

    report: The report's path.
    done: How many images were filled.
    skipped: How many were up to date.
    failed: The reason for each image that failed.
    methods: For each method, the number of images that it ran on.
    left_out: The files and folders that may hold images, but could not be used.
    unannotated: How many had no annotation, and went through unchanged.
    unpaired: The annotations that have no image.
    """

    report: str
    done: int = 0
    skipped: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    methods: dict[str, int] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    unannotated: int = 0
    unpaired: list[str] = field(default_factory=list)


def run_inline(
    jobs: list[Job], options: Options, *, overwrite: bool, progress: bool, tell: Listener
) -> Iterator[Outcome]:
    """Run jobs in this process, without a report. The first failure is raised."""
    check_paths(jobs, overwrite)
    for job in jobs:
        with progress_bar("Inpainting", 1, progress) as advance:
            name = job.source.parent.name if job.frames else job.name
            listener = partial(_tell_warning, tell, name)
            (outcome,) = (work.conclude() for work in fill_jobs([job], options, listener, advance))
        if outcome.staged is None:
            raise ValueError(outcome.fields["error"])
        _publish(outcome, may_replace=lambda _: overwrite)
        yield outcome


def check_paths(jobs: list[Job], overwrite: bool) -> None:
    """Raise unless all the outputs of some jobs may be written."""
    files = [file for job in jobs for file in job.frames or (job,)]
    paths = _paths_of(files)
    for file in files:
        _claim(paths, file)
        for path in (*file.outputs, *replaced_by_sidecars(file.source, file.output)):
            check_vacant(path, overwrite)


def run_batch(
    plan: BatchPlan,
    folder: Path,
    options: Options,
    execute: Executor,
    *,
    overwrite: bool,
    progress: bool,
    tell: Listener,
) -> Summary:
    """Run a plan whose outputs lie in `folder`. `tell` gets each failure and warning."""
    folder.mkdir(parents=True, exist_ok=True)
    with locking(folder) as is_ours:
        if not is_ours:
            raise ValueError(
                f"Another run is writing to {folder}. Wait for it to end, or choose another "
                "output folder."
            )
        report = Report(folder, overwrite)
        summary = Summary(str(report.path), left_out=list(plan.left_out), unpaired=plan.unpaired)

        def record(outcome: Outcome) -> None:
            job, fields = outcome.job, outcome.fields
            if outcome.disk_full:
                raise ValueError(
                    f"{fields['error']}. Make room on the disk, and run the command again to "
                    "continue."
                )
            written = {*job.outputs, *(outcome.written or ())}
            ours = {path for path in written if outcome.staged and report.wrote(job, path)}
            report.append(job, options, fields, outcome.written or {})
            if outcome.staged is None:
                summary.failed[job.name] = fields["error"]
                tell(f"failed: {job.name}: {fields['error']}")
                return
            try:
                _publish(outcome, may_replace=lambda path: overwrite or path in ours)
            except OSError as error:
                record(failure(job, describe(error)))
                return
            if fields.get("unannotated"):
                summary.unannotated += 1
            else:
                summary.done += 1
            for method in fields["methods"]:
                summary.methods[method] = summary.methods.get(method, 0) + 1
            for warning in fields["warnings"]:
                _tell_warning(tell, job.name, warning)

        obstacles = _Obstacles(plan.jobs, report, overwrite)
        due = []
        try:
            for job in plan.jobs:
                if job.name in plan.problems:
                    record(failure(job, plan.problems[job.name]))
                elif report.is_current(job, options):
                    summary.skipped += 1
                elif obstacle := obstacles.before(job):
                    record(failure(job, obstacle))
                else:
                    due.append(job)
            if due:
                check_options(options)  # Bad options are the caller's error, not each file's.
                outcomes = execute(due, options)
                with closing(outcomes), progress_bar("Inpainting", len(due), progress) as advance:
                    for outcome in outcomes:
                        record(outcome)
                        advance(1)
        finally:
            for output_folder in filter(None, (folder, plan.std_folder)):
                clear_staged(output_folder, short_name(folder))
            with suppress(OSError):  # On a full disk the report stays as it is, which is valid too.
                report.compact()
    return summary


def _tell_warning(tell: Listener, name: str, warning: str) -> None:
    tell(f"warning: {name}: {warning}")


def _publish(outcome: Outcome, may_replace: Callable[[Path], bool]) -> None:
    files = outcome.job.frames or (outcome.job,)
    obsolete = [path for file in files for path in stale_overviews(file.source, file.output)]
    publish([path for path in (outcome.staged_std, outcome.staged) if path], may_replace, obsolete)


def _paths_of(jobs: list[Job]) -> Paths:
    return Paths(path for job in jobs for path in (job.source, job.mask_path, job.ignore))


def _claim(paths: Paths, job: Job) -> None:
    paths.claim(job.output, may_replace=job.source)
    if job.std:
        paths.claim(job.std)


class _Obstacles:
    """Finds what keeps a job of a batch from writing its files."""

    def __init__(self, jobs: list[Job], report: Report, overwrite: bool) -> None:
        self._paths, self._report, self._overwrite = _paths_of(jobs), report, overwrite
        self._has_files = cache(_has_files)

    def before(self, job: Job) -> str | None:
        try:
            _claim(self._paths, job)
            # Empty folders spare a first run the checks below for each of its images.
            if self._overwrite or not any(self._has_files(path.parent) for path in job.outputs):
                return None
            replaced = [path for path in job.outputs if os.path.exists(path)]
            replaced += replaced_by_sidecars(job.source, job.output)
        except (ValueError, OSError) as error:
            return describe(error)
        for path in replaced:
            if os.path.realpath(path) == os.path.realpath(job.source):
                return f"{path} is an input. Pass --overwrite to replace it."
            if not self._report.wrote(job, path):
                return (
                    f"{path} exists, and was not written by this batch. Pass --overwrite to "
                    "replace it."
                )
        return None


def _has_files(folder: Path) -> bool:
    try:
        return any(path.name != NAME for path in folder.iterdir())
    except OSError:
        return os.path.exists(folder)
