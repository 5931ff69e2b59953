"""The jobs of a folder: which mask goes with which image, and which jobs run together."""

import hashlib
import os
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cure_torch._io.folders import list_folder, natural_order
from cure_torch._io.pairing import Partners, fold
from cure_torch._io.registry import VIDEO, format_of, is_folder, is_video, stem_of, suffix_of
from cure_torch._jobs.job import Job

_ENDING = "_mask"
_GROUP_BYTES = 1 << 20  # Files are opened together up to this size in all, which bounds the memory.


class Plan(NamedTuple):
    """What a batch is to do.

    jobs: One for every image.
    problems: For the jobs that cannot run, by name, the reason.
    left_out: For whatever else may be or hold an image, why it has no job.
    std_folder: Where the standard deviations go, if they are asked for.
    """

    jobs: list[Job]
    problems: dict[str, str]
    left_out: dict[str, str]
    std_folder: Path | None = None


def plan_batch(
    source: Path,
    mask: Path | None,
    output: Path,
    suffix: str | None,
    ignore: Path | None = None,
    std: Path | None = None,
) -> Plan:
    names, left_out = list_folder(source, *filter(None, (output, mask, std)))
    for path in (mask, ignore):
        if path and not is_folder(path):
            real = os.path.realpath(path)
            names = [name for name in names if os.path.realpath(source / name) != real]
    masks = None
    if mask is not None and is_folder(mask):
        found = list_folder(mask, output, source).files
        if mask.samefile(source):
            found = [name for name in found if fold(stem_of(name)).endswith(_ENDING)]
            names = sorted(set(names) - set(found))
        masks = Partners(found, _ENDING)
    if not names:
        others = [f"; {name} is left out, since {reason}" for name, reason in left_out.items()]
        raise ValueError(f"there are no images in {source}{''.join(others[:1])}")

    jobs, problems, batch = [], {}, batch_name(output)
    for name, result in zip(names, _output_names(names, suffix), strict=True):
        job = Job(name.as_posix(), source / name, mask, output / result, ignore, batch)
        if std:
            job = replace(job, std=std / std_name(result))
        if mask is not None and masks is not None:
            matches = masks.of(name)
            job = replace(job, mask=mask / matches[0] if len(matches) == 1 else None)
            if len(matches) > 1:
                problems[job.name] = f"several masks fit it: {', '.join(map(str, matches))}"
            elif not matches:
                problems[job.name] = f"no mask in {mask} has its name"
        jobs.append(job)
    if len(problems) == len(jobs):
        raise ValueError(
            f"no image in {source} pairs with a mask in {mask}: {names[0]} needs exactly one, "
            f"named like {names[0].with_suffix('.png')} or {names[0].with_suffix('')}{_ENDING}.png"
        )
    return Plan(jobs, problems, left_out, std)


def std_name(output: Path) -> Path:
    """Return the name for an output's deviations: its own, or with `.tif` if it holds no floats."""
    is_for_arrays = format_of(suffix_of(output)).name in (
        "TIFF",
        "FITS",
        "NIfTI",
        "NPY",
        "NetCDF",
        "Zarr",
    )
    return output if is_for_arrays else output.with_name(output.name + ".tif")


def batch_name(output: Path) -> str:
    """Return a short name that every run into this folder has, and no other."""
    return hashlib.sha256(os.fsencode(output)).hexdigest()[:8]


def join_frames(plan: Plan) -> list[Job]:
    """Make one job of the images in each folder, as the frames of a stack. A video stays alone."""
    for name, problem in plan.problems.items():
        raise ValueError(f"{name}: {problem}")
    stacks: dict[Path, list[Job]] = defaultdict(list)
    for job in sorted(plan.jobs, key=lambda job: natural_order(job.source)):
        stacks[job.source if is_video(job.source) else job.output.parent].append(job)
    return [replace(jobs[0], batch=None, frames=tuple(jobs)) for jobs in stacks.values()]


def group_jobs(jobs: list[Job], most: int) -> list[list[Job]]:
    """Put small files into groups of at most so many, so that their images can share batches."""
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
    """A new format applies to files of its own kind: to videos, or to still images.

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
