"""The `cure inpaint` command, which fills a file or a folder of files."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from cure_torch._app.cli.flags import parse_options, with_option_flags
from cure_torch._app.cli.shared import Config, Json, Overwrite, on_terminal, show, tell
from cure_torch._core.options import MISSING, RESOURCES, STAYING, Options
from cure_torch._images.io.registry import format_of, is_folder, is_video
from cure_torch._images.methods.registry import DENOISING

if TYPE_CHECKING:
    from cure_torch._app.batch.batch import Executor, Summary
    from cure_torch._app.batch.job import Job

EXAMPLES = """\
cure inpaint photo.jpg --mask scratches.png -o mended.jpg
cure inpaint photos/ --mask masks/ -o mended/
cure inpaint photos/ --mask coco.json --mask-class person -o empty/
cure inpaint clip.mp4 --box 1650,40,200,80 -o plain.mp4
cure inpaint sea.nc -o filled.nc --std errors.nc
"""

# The annotations of a whole data set may be used on a small part of it, so only this many unpaired
# ones get a warning each.
_MOST_NAMED = 20

SourcePath = Annotated[
    Path,
    typer.Argument(
        metavar="SRC",
        exists=True,
        help="The image, video or grid file to fill, or a folder of them.",
    ),
]
Output = Annotated[
    Path,
    Option(
        "--output", "-o", metavar="DEST", help="The file to write, or the folder to write into."
    ),
]
Extension = Annotated[
    str | None,
    Option(
        "--format",
        metavar="EXT",
        help=(
            "Write this format, such as png or tif. By default, each output keeps its input's "
            "format or follows the extension of DEST."
        ),
    ),
]
StdPath = Annotated[
    Path | None,
    Option(
        metavar="DEST",
        help=(
            "Also write the standard deviation of each filled value's error, to this file or "
            "folder."
        ),
    ),
]
MaskPath = Annotated[
    Path | None,
    Option(
        exists=True,
        metavar="PATH",
        help=(
            "A mask whose white pixels are to be filled, or a file of annotations (COCO, "
            "YOLO, Pascal VOC, LabelMe or GeoJSON), or a folder with one of either for "
            "each image."
        ),
        rich_help_panel=MISSING,
    ),
]
IgnorePath = Annotated[
    Path | None,
    Option(
        exists=True,
        dir_okay=False,
        metavar="FILE",
        help="A mask of pixels to leave unchanged and never copy from. They are white in it.",
        rich_help_panel=STAYING,
    ),
]
Workers = Annotated[
    int | None,
    Option(
        min=1,
        metavar="N",
        help=(
            "The number of worker processes for a folder. By default, one for each GPU, or for "
            "each CPU core up to 8."
        ),
        rich_help_panel=RESOURCES,
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Fill a folder on the Dask cluster whose scheduler has this address.",
        rich_help_panel=RESOURCES,
    ),
]


@with_option_flags
def inpaint(
    context: typer.Context,
    source: SourcePath,
    output: Output,
    extension: Extension = None,
    std: StdPath = None,
    overwrite: Overwrite = False,
    config: Config = None,
    as_json: Json = False,
    mask: MaskPath = None,
    ignore_mask: IgnorePath = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    **flags: Any,
) -> int:
    """Fill the missing pixels of an image, a video, or every such file below a folder."""
    from cure_torch._app.batch.batch import run_batch
    from cure_torch._app.batch.plan import join_frames, plan_batch, plan_file

    options, suffix = checked(context, flags, source, output, extension, std, mask)
    if not is_folder(source):
        if scheduler:
            raise ValueError(
                f"--scheduler needs a folder of images, but {source} is a single file."
            )
        job = plan_file(source, mask, output, suffix, options, ignore_mask, std)
        return _fill_inline([job], job.output, options, overwrite, as_json)

    output = output.resolve()
    if output == source.resolve() and (suffix or not overwrite):
        raise ValueError(
            f"{output} is the input folder. To replace its images, pass --overwrite and no "
            "--format."
        )
    plan = plan_batch(source, mask, output, suffix, options, ignore_mask, std)
    for name, reason in plan.left_out.items():
        _warn(f"{name} is left out, since {reason}.")
    for annotation in plan.unpaired[:_MOST_NAMED]:
        _warn(f"A mask or an annotation has no image, so it is not used: {annotation}")
    if more := len(plan.unpaired[_MOST_NAMED:]):
        _warn(f"{more} more have no image. Pass --json to list them all.")
    if options.stack and _are_frames(plan.jobs, options):
        if scheduler or workers:
            raise ValueError(
                "A stack is filled by a single process. Drop --scheduler and --workers."
            )
        return _fill_inline(join_frames(plan), output, options, overwrite, as_json)

    execute = executor(workers, scheduler)
    summary = run_batch(
        plan, output, options, execute, overwrite=overwrite, progress=on_terminal(), tell=tell
    )
    show(as_json, asdict(summary), _counts(summary))
    return 1 if summary.failed else 0


def checked(
    context: typer.Context,
    flags: dict[str, Any],
    source: Path,
    output: Path,
    extension: str | None,
    std: Path | None,
    mask: Path | None,
) -> tuple[Options, str | None]:
    """Return the options and the suffix of `--format`, or raise if some flags conflict."""
    options = replace(parse_options(flags, context.obj), std=std is not None)
    suffix = None if extension is None else "." + extension.lower().removeprefix(".")
    if suffix is not None:
        format_of(suffix)
    for name in ("invert_mask", "mask_bits", "mask_class"):
        if getattr(options, name) and mask is None:
            raise ValueError(
                f"--{name.replace('_', '-')} needs --mask, because it says how to read the mask."
            )
    if options.mask_bits and options.mask_class:
        raise ValueError(
            "--mask-bits and --mask-class cannot both choose from the mask. Pass only one of them."
        )
    if std and std.resolve() in (output.resolve(), source.resolve()):
        raise ValueError(
            "--std must name neither the input nor the output. Give it a path of its own."
        )
    if is_folder(source) and output.is_file():
        raise ValueError(
            f"{output} is a file, but a folder of images needs a folder as its output."
        )
    return options, suffix


def executor(workers: int | None, scheduler: str | None) -> "Executor":
    from cure_torch._app.batch.cluster import run_on_cluster
    from cure_torch._app.batch.local import run_locally

    if scheduler:
        return partial(run_on_cluster, address=scheduler)
    return partial(run_locally, workers=workers)


def _are_frames(jobs: "list[Job]", options: Options) -> bool:
    """Return whether the files are single frames.

    Files with several pages are stacks themselves.
    """
    from cure_torch._images.io.opening import open_image

    stills = [job.source for job in jobs if not is_video(job.source)]
    if not stills:
        return False
    with open_image(stills[0], Options(max_pixels=options.max_pixels)) as first:
        return len(first.pages) == 1


def _fill_inline(
    jobs: "list[Job]", output: Path, options: Options, overwrite: bool, as_json: bool
) -> int:
    from cure_torch._app.batch.batch import run_inline

    outcomes = run_inline(jobs, options, overwrite=overwrite, progress=on_terminal(), tell=tell)
    rows = [outcome.fields for outcome in outcomes]
    filled = fmean(row["filled"] for row in rows)
    methods = sorted({method for row in rows for method in row["methods"]})
    warnings = [warning for row in rows for warning in row["warnings"]]
    fields = {"output": str(output), "filled": filled, "methods": methods, "warnings": warnings}
    done = f"Filled {100 * filled:.3g}% of the pixels"
    if variables := [name for row in rows for name in row.get("variables", ())]:
        fields["variables"] = variables
        done += f" of {', '.join(variables)}"
    if fills := [method for method in methods if method != DENOISING]:
        done += f" by {' and '.join(fills)}"
    if DENOISING in methods:
        if found := [row["noise"] for row in rows if "noise" in row]:
            fields["noise"] = found[0]
        denoised = _what_denoising_did(found[0] if found else None)
        done = f"{done}, and {denoised}" if fills else denoised[0].upper() + denoised[1:]
    if all(row.get("unannotated") for row in rows):
        fields["unannotated"] = True
        done = "There is no annotation for this image, so it is unchanged"
    show(as_json, fields, f"{done}. The result is in {output}")
    return 0


def _what_denoising_did(found: dict[str, Any] | None) -> str:
    """found: The noise that was estimated, or None if its level was given."""
    if found is None:
        return "removed the noise"
    if not found["level"]:
        return "found no noise to remove"
    kind = "a camera's noise" if found["kind"] == "camera" else "white noise"
    return f"removed {kind} with a standard deviation of about {found['level']:g}"


def _counts(summary: "Summary") -> str:
    counts = f"{summary.done} filled, {summary.skipped} up to date, {len(summary.failed)} failed"
    if summary.unannotated:
        counts += f", {summary.unannotated} unchanged with no annotation"
    if summary.left_out:
        counts += f", {len(summary.left_out)} left out"
    if summary.methods:
        uses = (f"{method} ran on {count}" for method, count in sorted(summary.methods.items()))
        counts += f" ({', '.join(uses)})"
    return f"{counts}. The report is in {summary.report}"


def _warn(warning: str) -> None:
    tell(f"warning: {warning}")
