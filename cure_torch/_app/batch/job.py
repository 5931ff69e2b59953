"""A job and its outcome. Both are plain data, so that they can be sent between processes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cure_torch._images.masks.annotations.annotation import Annotation


@dataclass(frozen=True)
class Job:
    """One image to fill.

    name: Its path within the batch.
    source, output: The files to read and to write.
    mask: What marks the missing pixels.
    ignore: What marks those that are to stay as they are.
    batch: Names the batch whose report records it, if there is one.
    std: The file to write the standard deviations to, if they are asked for.
    frames: If its image is a stack of files, the job of each. The other fields are the first's.
    is_painted: Its mask was painted for it alone, so a later batch leaves its output.
    """

    name: str
    source: Path
    mask: Path | Annotation | None
    output: Path
    ignore: Path | None = None
    batch: str | None = None
    std: Path | None = None
    frames: tuple["Job", ...] = ()
    is_painted: bool = False

    @property
    def outputs(self) -> list[Path]:
        """The files that it writes, without their sidecars."""
        return [self.output, self.std] if self.std else [self.output]

    @property
    def mask_path(self) -> Path | None:
        """The file or folder that its mask or annotation comes from."""
        return self.mask.path if isinstance(self.mask, Annotation) else self.mask


class Masks(NamedTuple):
    """The masks or annotations that `--mask` gives the images of a batch, by image name.

    found: What marks each image.
    problems: For those that cannot run, the reason.
    unpaired: The annotations that have no image.
    paired: How many images the annotations name.
    """

    found: dict[str, Path | Annotation]
    problems: dict[str, str]
    unpaired: list[str]
    paired: int = 0


class Outcome(NamedTuple):
    """The result of running a job.

    fields: For its row in the report.
    staged: The finished file, in its hidden folder.
    written: The stamp of that file and of each sidecar, by the path that it is to have.
    staged_std: The finished file of standard deviations, in its own hidden folder.
    disk_full: It failed for lack of room.
    device_fault: It failed because its GPU did.
    """

    job: Job
    fields: dict[str, Any]
    staged: Path | None = None
    written: dict[Path, Any] | None = None
    staged_std: Path | None = None
    disk_full: bool = False
    device_fault: bool = False


def failure(job: Job, reason: str) -> Outcome:
    return Outcome(job, {"status": "failed", "error": reason})
