"""`cure inpaint`."""

import math
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from cure_torch._cli.shared import (
    Config,
    DeviceName,
    Json,
    Overwrite,
    Seed,
    on_terminal,
    show,
    tell,
)
from cure_torch._image_files.options import DENOISING, Job, Options
from cure_torch._io import staging

if TYPE_CHECKING:
    from cure_torch._image_files.fill_file import FilledFile

Method = Literal["auto", "exemplar", "tangent", "ldmm", "wnll", "cure", "wecure"]


def inpaint(
    context: typer.Context,
    source: Annotated[
        Path, typer.Argument(metavar="SRC", exists=True, help="An image, a video or a folder.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DEST", help="A file or a folder.")],
    mask: Annotated[
        Path | None, Option(exists=True, help="A file or folder; white is missing.")
    ] = None,
    method: Annotated[
        Method, Option(help="auto: exemplar for pictures, tangent for measurements.")
    ] = "auto",
    quality: Literal["fast", "balanced", "best"] = "balanced",
    search: Literal["auto", "window", "faiss", "exact"] = "auto",
    stack: Annotated[
        bool, Option("--stack", help="The pages, or a folder's files, fill each other's gaps.")
    ] = False,
    noise: Annotated[
        str | None,
        Option(metavar="SIGMA|auto", help="Also remove noise of this deviation, in pixel values."),
    ] = None,
    nodata: Annotated[
        list[float] | None, Option(help="Pixels of this value are missing. It may repeat.")
    ] = None,
    mask_bits: Annotated[
        int | None, Option(min=1, metavar="N", help="Only these bits of the mask mean missing.")
    ] = None,
    fill_transparent: Annotated[
        bool, Option("--fill-transparent", help="Fill transparent pixels.")
    ] = False,
    invert_mask: Annotated[bool, Option("--invert-mask", help="Black is missing.")] = False,
    dilate: Annotated[int, Option(min=0, help="Grow the missing region by so many pixels.")] = 0,
    holes_only: Annotated[
        bool, Option("--holes-only", help="Leave missing areas that touch the border.")
    ] = False,
    max_hole: Annotated[
        int | None, Option(min=1, metavar="N", help="Leave missing areas of more than N pixels.")
    ] = None,
    ignore_mask: Annotated[
        Path | None, Option(exists=True, dir_okay=False, help="White is neither used nor filled.")
    ] = None,
    categorical: Annotated[
        bool, Option("--categorical", help="The values are classes: fill with those alone.")
    ] = False,
    no_clip: Annotated[
        bool, Option("--no-clip", help="Let the fill leave the range of the known values.")
    ] = False,
    extension: Annotated[
        str | None, Option("--format", metavar="EXT", help="Such as png or tif.")
    ] = None,
    overwrite: Overwrite = False,
    workers: Annotated[int | None, Option(min=1, help="Processes for a folder.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run a folder on Dask.")
    ] = None,
    max_memory: Annotated[
        int | None, Option(min=1, help="MiB for a solve. By default 512, or more on a GPU.")
    ] = None,
    max_pixels: Annotated[int, Option(min=1, help="Refuse larger files.")] = Options.max_pixels,
    device: DeviceName = None,
    seed: Seed = 0,
    config: Config = None,
    as_json: Json = False,
) -> int:
    """Fill the missing pixels of an image, a video, or every image below a folder."""
    from cure_torch._batch.plan import plan_batch
    from cure_torch._batch.run import run_batch
    from cure_torch._batch.stacks import holds_frames, run_stacks
    from cure_torch._image_files.registry import format_of, is_video

    options = Options(
        method=method,
        quality=quality,
        search=search,
        settings=context.obj or {},
        seed=seed,
        # NaN is missing in any case.
        nodata=tuple(value for value in nodata or () if not math.isnan(value)),
        fill_transparent=fill_transparent,
        invert_mask=invert_mask,
        dilate=dilate,
        mask_bits=mask_bits,
        holes_only=holes_only,
        max_hole=max_hole,
        categorical=categorical,
        clip=not no_clip,
        stack=stack,
        noise=_parse_noise(noise),
        device=device,
        max_memory=None if max_memory is None else max_memory * 2**20,
        max_pixels=max_pixels,
    )
    suffix = None if extension is None else "." + extension.lower().removeprefix(".")
    if suffix is not None and not is_video(source):
        format_of(suffix)
    if (invert_mask or mask_bits) and mask is None:
        raise ValueError(f"{'--invert-mask' if invert_mask else '--mask-bits'} needs --mask")
    if not source.is_dir():
        if scheduler or (mask is not None and mask.is_dir() and not is_video(source)):
            raise ValueError("--scheduler and a folder of masks need a folder of images")
        job = Job(source.name, source, mask, _output_file(source, output, suffix), ignore_mask)
        return _inpaint_file(job, options, overwrite, as_json)

    if output.is_file():
        raise ValueError(f"{output} is a file, but a folder of images needs a folder")
    output = output.resolve()
    if output == source.resolve() and (suffix or not overwrite):
        raise ValueError(
            f"{output} is the input folder: to replace its images, pass --overwrite and no --format"
        )
    mask, ignore_mask = (path and path.resolve() for path in (mask, ignore_mask))
    plan = plan_batch(source.resolve(), mask, output, suffix, ignore_mask)
    if stack and holds_frames(plan, options):
        if scheduler or workers:
            raise ValueError("one process fills a stack: drop --scheduler and --workers")
        _show(output, list(run_stacks(plan, options, overwrite, _warn, on_terminal())), as_json)
        return 0
    summary = run_batch(
        plan,
        output,
        options,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=on_terminal(),
        tell=tell,
    )
    counts = f"{summary.done} filled, {summary.skipped} up to date, {len(summary.failed)} failed"
    if summary.left_out:
        counts += f", {len(summary.left_out)} left out"
    if summary.methods:
        uses = (f"{method} on {count}" for method, count in sorted(summary.methods.items()))
        counts += f" ({', '.join(uses)})"
    show(as_json, asdict(summary), f"{counts}; see {summary.report}")
    return 1 if summary.failed else 0


def _parse_noise(text: str | None) -> float | str | None:
    if text is None or text == "auto":
        return text
    try:
        deviation = float(text)
    except ValueError:
        deviation = math.nan
    if not 0 <= deviation < math.inf:
        raise ValueError(f"--noise must be a standard deviation or auto, got {text!r}")
    return deviation or None


def _output_file(source: Path, output: Path, suffix: str | None) -> Path:
    from cure_torch._image_files.registry import SUFFIXES, stem_of, suffix_of

    if output.is_dir() or not output.suffix:
        return output / (stem_of(source) + (suffix or suffix_of(source)))
    own = suffix_of(output).lower()
    if suffix and SUFFIXES.get(suffix, suffix) != SUFFIXES.get(own, own):
        raise ValueError(f"--format {suffix[1:]} contradicts the name {output}")
    return output


def _inpaint_file(job: Job, options: Options, overwrite: bool, as_json: bool) -> int:
    from cure_torch._batch.together import solve
    from cure_torch._image_files.fill_file import fill_file
    from cure_torch._image_files.sidecars import replaced_by_sidecars

    for path in (job.output, *replaced_by_sidecars(job.source, job.output)):
        staging.check_vacant(path, overwrite)
    result = fill_file(job, options, solve, _warn, on_terminal())
    staging.publish(result.staged)
    _show(job.output, [result], as_json)
    return 0


def _warn(warning: str) -> None:
    tell(f"warning: {warning}")


def _show(output: Path, results: "list[FilledFile]", as_json: bool) -> None:
    filled = fmean(result.filled for result in results)
    methods = sorted({method for result in results for method in result.methods})
    warnings = [warning for result in results for warning in result.warnings]
    fields = {"output": str(output), "filled": filled, "methods": methods, "warnings": warnings}
    done = f"Filled {100 * filled:.3g}% of the pixels"
    if fills := [method for method in methods if method != DENOISING]:
        done += f" by {' and '.join(fills)}"
    if DENOISING in methods:
        done = f"{done}, and removed the noise" if fills else "Removed the noise"
    show(as_json, fields, f"{done}; wrote {output}")
