"""The `cure demo` command, which shows the main jobs on sample data."""

import time
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from cure_torch._app.cli.shared import Config, DeviceName, Json, on_terminal, show

_KNOWN_SHARE = 0.2
_LABELS = 50
# The outline of the tower in the photograph, as (x, y).
TOWER = (
    *((192, 24), (220, 24), (230, 66), (330, 110), (328, 134), (310, 152), (337, 174), (331, 232)),
    *((359, 250), (350, 310), (388, 336), (335, 382), (328, 427), (284, 427), (268, 402)),
    *((206, 398), (192, 372), (160, 364), (142, 346), (56, 358), (50, 326), (72, 314)),
    *((56, 268), (88, 234), (76, 172), (100, 152), (84, 136), (84, 108), (180, 70)),
)


class _Part(NamedTuple):
    """One job of the demo: what to print, its figures, and its row of the picture."""

    lines: list[str]
    figures: dict[str, Any]
    panels: dict[str, np.ndarray]


def demo(
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The folder for the comparison picture."
        ),
    ] = Path("cure-demo"),
    device: DeviceName = None,
    config: Config = None,
    as_json: Json = False,
) -> int:
    """Remove an object, fill scattered pixels and label digits, on sample data.

    The results are printed, and a comparison picture is written.
    """
    from sklearn.datasets import load_sample_image

    from cure_torch._app.reproduce.pictures import save_panels

    photograph = load_sample_image("china.jpg")
    parts = {
        "removal": _remove_tower(photograph, device),
        "inpainting": _fill_scattered(photograph[60:316, 20:404], device),
        "labels": _label_digits(device),
    }
    picture = output / "comparison.png"
    save_panels([part.panels for part in parts.values() if part.panels], picture)
    result = {name: part.figures for name, part in parts.items()} | {"picture": str(picture)}
    lines = [line for part in parts.values() for line in part.lines]
    show(as_json, result, "\n".join([*lines, f"Wrote {picture}"]))
    return 0


def _timed_fill(
    image: np.ndarray, missing: np.ndarray, method: str, device: str | None
) -> tuple[np.ndarray, float]:
    """Return the result and the seconds it took. A small fill first compiles the kernels.

    A small fill comes first, so that compiling is not counted.
    """
    from cure_torch import inpaint

    gaps = np.zeros((64, 64), bool)
    gaps[20:44, 20:44] = gaps[4, 4] = True
    inpaint(image[:64, :64], gaps, method=method, quality="fast", device=device)
    began = time.perf_counter()
    filled = inpaint(image, missing, method=method, device=device, progress=on_terminal())
    return filled, time.perf_counter() - began


def _remove_tower(photograph: np.ndarray, device: str | None) -> _Part:
    from PIL import Image, ImageDraw

    mask = Image.new("1", (photograph.shape[1], photograph.shape[0]))
    ImageDraw.Draw(mask).polygon(TOWER, fill=1)
    missing = np.array(mask)
    damaged = photograph * ~missing[..., None]
    filled, seconds = _timed_fill(damaged, missing, "auto", device)
    lines = ["Removing a tower from a photograph", f"  auto    {seconds:.1f} s"]
    panels = {"original": photograph, "the tower masked": damaged, "the tower removed": filled}
    return _Part(lines, {"seconds": seconds}, panels)


def _fill_scattered(photograph: np.ndarray, device: str | None) -> _Part:
    from cure_torch import metrics
    from cure_torch._app.reproduce.protocol import scattered_mask

    missing = scattered_mask(photograph.shape, _KNOWN_SHARE)
    damaged = photograph * ~missing[..., None]
    part = _Part([f"Inpainting a photograph from {_KNOWN_SHARE:.0%} of its pixels"], {}, {})
    part.panels[f"{_KNOWN_SHARE:.0%} of the pixels"] = damaged
    for method in ("wecure", "auto"):
        filled, seconds = _timed_fill(damaged, missing, method, device)
        psnr, ssim = metrics.psnr(filled, photograph), metrics.ssim(filled, photograph)
        part.lines.append(f"  {method:7} PSNR {psnr:.2f} dB  SSIM {ssim:.3f}  {seconds:.1f} s")
        part.figures[method] = {"psnr": psnr, "ssim": ssim}
        part.panels[f"{method}: {psnr:.1f} dB"] = filled
    return part


def _label_digits(device: str | None) -> _Part:
    from sklearn.datasets import load_digits

    from cure_torch import knn_graph, propagate_labels
    from cure_torch._app.reproduce.protocol import accuracy, draw_labels

    digits, truth = load_digits(return_X_y=True)
    graph = knn_graph(digits, device=device)
    draws = [draw_labels(truth, _LABELS, seed) for seed in range(5)]
    heading = f"Labelling {len(truth):,} handwritten digits from {_LABELS} labels, five times"
    part = _Part([heading], {}, {})
    for method in ("ldmm", "wecure", "auto"):
        right = fmean(
            accuracy(propagate_labels(graph, labels, method=method).labels, labels, truth)
            for labels in draws
        )
        part.lines.append(f"  {method:7} {right:.1f}% right")
        part.figures[method] = right
    return part
