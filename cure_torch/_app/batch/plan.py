"""Plans the job for a file or the jobs for a folder, and groups those that run together."""

import os
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cure_torch._app.batch.job import Job, Masks
from cure_torch._app.batch.masks import is_named_as_mask, mask_of_file, masks_of_folder
from cure_torch._app.outputs.staging import short_name
from cure_torch._core.options import Options
from cure_torch._images.io.folders import UNSUPPORTED, list_folder, natural_order, unknown_media
from cure_torch._images.io.pairing import fold
from cure_torch._images.io.registry import (
    SUFFIXES,
    VIDEO,
    format_of,
    is_folder,
    is_video,
    stem_of,
    suffix_of,
)

_GROUP_BYTES = 1 << 20  # Files are opened together up to this size in all, which bounds the memory.


class BatchPlan(NamedTuple):
    """What a batch is to do.

    jobs: One for every image.
    problems: For the jobs that cannot run, by name, the reason.
    left_out: For whatever else may be or hold an image, why it has no job.
    unpaired: The annotations that have no image.
    std_folder: Where the standard deviations go, if they are asked for.
    """

    jobs: list[Job]
    problems: dict[str, str]
    left_out: dict[str, str]
    unpaired: list[str]
    std_folder: Path | None = None


def plan_file(
    source: Path,
    mask: Path | None,
    output: Path,
    suffix: str | None,
    options: Options,
    ignore: Path | None = None,
    std: Path | None = None,
) -> Job:
    """Return the job for one file. `output` and `std` may each name a file or a folder."""
    if is_folder(output) or not output.suffix:
        output = output / (stem_of(source) + (suffix or suffix_of(source)))
    named_suffix = suffix_of(output).lower()
    if (
        suffix
        and suffix != named_suffix
        and (SUFFIXES[suffix] != SUFFIXES.get(named_suffix) or is_video(output))
    ):
        raise ValueError(
            f"--format {suffix[1:]} contradicts the name {output}. Drop the flag, or change the "
            "extension."
        )
    if std and (is_folder(std) or not std.suffix):
        std = std / std_name(Path(output.name))
    image_mask = mask and mask_of_file(source, mask, options)
    return Job(source.name, source, image_mask, output, ignore, std=std)


def plan_batch(
    source: Path,
    mask: Path | None,
    output: Path,
    suffix: str | None,
    options: Options,
    ignore: Path | None = None,
    std: Path | None = None,
) -> BatchPlan:
    """Return the jobs for all images below the folder `source`."""
    source, output = source.resolve(), output.resolve()
    mask, ignore, std = (path and path.resolve() for path in (mask, ignore, std))
    names, left_out = _find_inputs(source, mask, output, ignore, std)
    masks = Masks({}, {}, [])
    if mask is not None:
        masks = masks_of_folder(source, names, mask, output, options)
    jobs, batch = [], short_name(output)
    for path, result in zip(names, _output_names(names, suffix), strict=True):
        name, std_path = path.as_posix(), std and std / std_name(result)
        image_mask = masks.found.get(name)
        jobs.append(Job(name, source / path, image_mask, output / result, ignore, batch, std_path))
    return BatchPlan(jobs, masks.problems, left_out, masks.unpaired, std)


def _find_inputs(
    source: Path, mask: Path | None, *others: Path | None
) -> tuple[list[Path], dict[str, str]]:
    """Return the names of a batch's images, and why any other may be left out.

    others: The other files and folders that the command names. None of them is an input.
    """
    named = [path for path in (mask, *others) if path]
    names, left_out, unknown = list_folder(source, *named)
    left_out |= dict.fromkeys(unknown_media(source, names, unknown), UNSUPPORTED)
    for path in named:
        if not is_folder(path) and suffix_of(path).lower() in SUFFIXES:
            real = os.path.realpath(path)
            names = [name for name in names if os.path.realpath(source / name) != real]
    if mask and is_folder(mask) and mask.samefile(source):
        names = [name for name in names if not is_named_as_mask(name)]
    if not names:
        reasons = [f" {name} is left out, since {reason}." for name, reason in left_out.items()]
        raise ValueError(f"There are no images in {source}.{''.join(reasons[:1])}")
    return names, left_out


def std_name(output: Path) -> Path:
    """Return the name for an output's standard deviations, with `.tif` added if it needs floats."""
    holds_floats = format_of(suffix_of(output)).holds_floats
    return output if holds_floats else output.with_name(output.name + ".tif")


def join_frames(plan: BatchPlan) -> list[Job]:
    """Make one job of the images in each folder, as the frames of a stack. A video stays alone."""
    for name, problem in plan.problems.items():
        raise ValueError(f"{name}: {problem}")
    stacks: dict[Path, list[Job]] = defaultdict(list)
    for job in sorted(plan.jobs, key=lambda job: natural_order(job.source)):
        stacks[job.source if is_video(job.source) else job.output.parent].append(job)
    return [replace(jobs[0], batch=None, frames=tuple(jobs)) for jobs in stacks.values()]


def group_jobs(jobs: list[Job], most: int) -> list[list[Job]]:
    """Group small files, at most `most` at a time, so that their images can be solved together."""
    groups: list[list[Job]] = []
    total = 0
    for job in jobs:
        size = job.source.stat().st_size if os.path.exists(job.source) else 0
        size = _GROUP_BYTES if is_video(job.source) else size
        if not groups or len(groups[-1]) == most or total + size > _GROUP_BYTES:
            groups.append([])
            total = 0
        groups[-1].append(job)
        total += size
    return groups


def _output_names(names: list[Path], suffix: str | None) -> list[Path]:
    """Return each output's name. A video format applies only to videos, and others only to stills.

    Where it would give `a.png` and `a.jpg` one name, both keep their old extension before it.
    """
    if suffix is None:
        return names
    uses = Counter(fold(name.parent / stem_of(name)) for name in names)
    uses.update(map(fold, names))
    outputs = []
    for name in names:
        is_unique = uses[fold(name.parent / stem_of(name))] == 1
        converted = name.with_name((stem_of(name) if is_unique else name.name) + suffix)
        outputs.append(converted if is_video(name) == (suffix in VIDEO.suffixes) else name)
    return outputs
