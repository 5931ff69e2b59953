"""A folder whose files are the frames of a stack."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from cure_torch._batch.plan import Plan
from cure_torch._batch.together import solve
from cure_torch._image_files.fill_file import FilledFile, fill_sequence
from cure_torch._image_files.gaps import Warn
from cure_torch._image_files.options import Job, Options
from cure_torch._image_files.registry import read_pages
from cure_torch._image_files.sequences import natural_order
from cure_torch._image_files.sidecars import replaced_by_sidecars
from cure_torch._io import staging


def holds_frames(plan: Plan, options: Options) -> bool:
    """Whether the files are frames. If the first has several pages, each is a stack of its own."""
    return len(read_pages(plan.jobs[0].source, options.max_pixels)) == 1


def run_stacks(
    plan: Plan, options: Options, overwrite: bool, tell: Warn, progress: bool
) -> Iterator[FilledFile]:
    """The files of each folder make one stack. It is written whole or not at all."""
    for name, problem in plan.problems.items():
        raise ValueError(f"{name}: {problem}")
    by_folder: dict[Path, list[Job]] = defaultdict(list)
    for job in sorted(plan.jobs, key=lambda job: natural_order(job.source)):
        by_folder[job.output.parent].append(job)
        for path in (job.output, *replaced_by_sidecars(job.source, job.output)):
            staging.check_vacant(path, overwrite)
    for name in plan.left_out:
        tell(f"{name}: left out, since its format is not supported in a folder")
    for jobs in by_folder.values():
        result = fill_sequence(jobs, options, solve, tell, progress)
        staging.publish(result.staged)
        yield result
