"""The `cure score` command, which measures results against reference images."""

from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import typer

from cure_torch._app.cli.shared import Config, Json, show, tell
from cure_torch._core.notices import describe


def score(
    result: Annotated[
        Path, typer.Argument(exists=True, help="The image to score, or a folder of images.")
    ],
    reference: Annotated[
        Path, typer.Argument(exists=True, help="The true image, or a folder of true images.")
    ],
    data_range: Annotated[
        float | None,
        typer.Option(
            help=(
                "The range of the pixel values, such as 255. By default it follows from their "
                "data type."
            )
        ),
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> int:
    """Print the PSNR in dB and the SSIM of results against their reference images.

    The images of two folders are paired by name.
    """
    from cure_torch._images.io.folders import find_images
    from cure_torch._images.io.pairing import Partners

    if result.is_dir() != reference.is_dir():
        raise ValueError(
            "RESULT and REFERENCE must be two files or two folders, but only one of them is a "
            "folder."
        )
    if not result.is_dir():
        scores = _score(result, reference, data_range)
        show(as_json, scores, _line(scores))
        return 0

    references = Partners(find_images(reference))
    files, failed = {}, {}
    for name in find_images(result):
        matches = references.of(name)
        try:
            if len(matches) != 1:
                raise ValueError(
                    f"{len(matches) or 'no'} references have its name, but exactly one must."
                )
            files[name.as_posix()] = _score(result / name, reference / matches[0], data_range)
        except (ValueError, OSError) as error:
            failed[name.as_posix()] = describe(error)
    if not files:
        message = f"No image in {result} could be scored against {reference}"
        if failed:
            first = next(iter(failed))
            message += f" ({first}: {failed[first]})"
        raise ValueError(message)
    for file, reason in failed.items():
        tell(f"failed: {file}: {reason}")
    mean = {key: fmean(scores[key] for scores in files.values()) for key in ("psnr", "ssim")}
    lines = [f"{_line(scores)}  {name}" for name, scores in [*files.items(), ("mean", mean)]]
    show(as_json, {**mean, "files": files, "failed": failed}, "\n".join(lines))
    return 1 if failed else 0


def _score(result: Path, reference: Path, data_range: float | None) -> dict[str, float]:
    """Return the mean over the pages, as displayed and without alpha."""
    from cure_torch import metrics

    ours, theirs = _colours(result), _colours(reference)
    layouts = [[f"{p.shape} {p.dtype.name}" for p in pages] for pages in (ours, theirs)]
    same_shapes = [page.shape for page in ours] == [page.shape for page in theirs]
    if not same_shapes or (layouts[0] != layouts[1] and data_range is None):
        raise ValueError(
            f"{result} is {', '.join(layouts[0])} but {reference} is {', '.join(layouts[1])}. The "
            "shapes must agree, and different data types need --data-range."
        )
    return {
        metric.__name__: fmean(
            metric(a, b, data_range=data_range) for a, b in zip(ours, theirs, strict=True)
        )
        for metric in (metrics.psnr, metrics.ssim)
    }


def _colours(path: Path) -> list[Any]:
    from cure_torch._images.io.opening import read_pages
    from cure_torch._images.io.page import oriented

    pages = [page for page in read_pages(path) if page.role != "other"]
    return [oriented(page.at_full_range().colours, page.orientation) for page in pages]


def _line(scores: dict[str, float]) -> str:
    return f"PSNR {scores['psnr']:6.2f} dB  SSIM {scores['ssim']:.4f}"
