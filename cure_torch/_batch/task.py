"""What a worker does with a job, on this machine or on a cluster."""

import errno
import time
from pathlib import Path
from typing import NamedTuple

from cure_torch._batch.report import Row, Stamp, input_stamps, stamp
from cure_torch._batch.together import solve
from cure_torch._core.notices import describe
from cure_torch._image_files.fill_file import fill_file
from cure_torch._image_files.options import Job, Options


class Outcome(NamedTuple):
    """How a job went.

    fields: For its row in the report.
    staged: The finished file, in its hidden folder.
    written: The stamp of that file and of each sidecar, by the path that it is to have.
    disk_full: It failed for lack of room.
    device_fault: It failed because its GPU did.
    """

    fields: Row
    staged: Path | None = None
    written: dict[Path, Stamp] | None = None
    disk_full: bool = False
    device_fault: bool = False


def failure(reason: str) -> Outcome:
    return Outcome({"status": "failed", "error": reason})


def run_job(job: Job, options: Options) -> Outcome:
    """Never raises: one bad file must not stop the others."""
    began = time.perf_counter()
    try:
        inputs = input_stamps(job)
        staged, filled, methods, warnings = fill_file(job, options, solve)
        written = {job.output.with_name(file.name): stamp(file) for file in staged.parent.iterdir()}
        fields = {"status": "done", "filled": filled, "methods": methods, "warnings": warnings}
        fields |= {"seconds": round(time.perf_counter() - began, 3), **inputs}
        return Outcome(fields, staged, written)
    except Exception as error:
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        outcome = failure(describe(error))._replace(disk_full=full)
        if not (options.device or "").startswith("cuda"):
            return outcome
        from cure_torch._core.device import is_device_fault

        return outcome._replace(device_fault=is_device_fault(error))
