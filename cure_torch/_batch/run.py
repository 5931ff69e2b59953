"""A batch from start to end: skip what is current, run the rest, and record each outcome."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from cure_torch._batch.cluster import run_on_cluster
from cure_torch._batch.local import run_locally
from cure_torch._batch.plan import Plan
from cure_torch._batch.report import Report
from cure_torch._batch.task import Outcome, failure
from cure_torch._core.notices import describe
from cure_torch._core.progress import progress_bar
from cure_torch._image_files.options import Job, Options
from cure_torch._image_files.sidecars import replaced_by_sidecars
from cure_torch._io.staging import clear_staged, publish


@dataclass
class Summary:
    """How a batch went.

    report: The report's path.
    done: How many images were filled.
    skipped: How many were up to date.
    failed: The reason for each image that failed.
    methods: How many images each method filled.
    left_out: The files that look like images, but are of no format that we fill.
    """

    report: str
    done: int = 0
    skipped: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    methods: dict[str, int] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def run_batch(
    plan: Plan,
    folder: Path,
    options: Options,
    *,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    tell: Callable[[str], None],
) -> Summary:
    """Run a plan whose outputs lie in `folder`. `tell` gets each failure and warning."""
    folder.mkdir(parents=True, exist_ok=True)
    with _sole_use(folder):
        report = Report(folder, overwrite)
        summary = Summary(str(report.path), left_out=plan.left_out)
        for name in plan.left_out:
            tell(f"warning: {name}: left out, since its format is not supported in a folder")

        def record(job: Job, outcome: Outcome) -> None:
            if outcome.disk_full:
                raise ValueError(f"{outcome.fields['error']}. Make room, and run again to continue")
            report.append(job, options, outcome.fields, outcome.written or {})
            if outcome.staged is None:
                summary.failed[job.name] = outcome.fields["error"]
                tell(f"failed: {job.name}: {outcome.fields['error']}")
                return
            try:
                publish(outcome.staged)
            except OSError as error:
                record(job, failure(describe(error)))
                return
            summary.done += 1
            for method in outcome.fields.get("methods", ()):  # An older worker names none.
                summary.methods[method] = summary.methods.get(method, 0) + 1
            for warning in outcome.fields["warnings"]:
                tell(f"warning: {job.name}: {warning}")

        named = {path for job in plan.jobs for path in (job.source, job.mask, job.ignore)}
        inputs = {path.resolve() for path in named if path}
        due = []
        try:
            for job in plan.jobs:
                if job.name in plan.problems:
                    record(job, failure(plan.problems[job.name]))
                elif report.is_current(job, options):
                    summary.skipped += 1
                elif not overwrite and (obstacle := _obstacle(job, report, inputs)):
                    record(job, failure(f"{obstacle}; pass --overwrite to replace it"))
                else:
                    due.append(job)
            if due:
                options.for_inpaint()  # Bad options are the caller's error, not each file's.
                outcomes = (
                    run_on_cluster(due, options, scheduler)
                    if scheduler
                    else run_locally(due, options, workers)
                )
                with closing(outcomes), progress_bar("Inpainting", len(due), progress) as advance:
                    for job, outcome in outcomes:
                        record(job, outcome)
                        advance(1)
        finally:
            clear_staged(folder)
            with suppress(OSError):  # On a full disk, the appended rows serve as well.
                report.compact()
    return summary


def _obstacle(job: Job, report: Report, inputs: set[Path]) -> str | None:
    if job.output.resolve() in inputs:
        return f"{job.output} is an input"
    replaced = [job.output] if job.output.exists() else []
    replaced += replaced_by_sidecars(job.source, job.output)
    foreign = [path for path in replaced if not report.wrote(job, path)]
    return f"{foreign[0]} exists and is not ours" if foreign else None


@contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    """Keep a second run out of the folder, where the system has locks."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another run is writing to {folder}") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(handle)
