"""Inpainting: accuracy and time beside the peers."""

from functools import cache, partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.harness import Bench, Rows, timed
from benchmarks.masks import MASKS
from benchmarks.peers import FILLS, Fill
from cure_torch import inpaint, metrics
from cure_torch._app.reproduce.datasets import SET12, set12_image
from cure_torch._app.reproduce.pictures import save_figure
from cure_torch._app.reproduce.protocol import scattered_mask

QUALITIES = ("fast", "balanced", "best")
PAPER = ("ldmm", "wnll", "cure", "wecure")
SMALL = SET12[:7]  # The images of 256 x 256.
KODAK = ("kodim01", "kodim05", "kodim19", "kodim23")


class Score(NamedTuple):
    psnr: float
    ssim: float
    seconds: float


def filler(bench: Bench, name: str, **options: Any) -> Fill:
    """A peer, a quality or a method of ours, with its kernels loaded."""
    if name == "balanced, by channel":
        grey = filler(bench, "balanced")
        return lambda image, missing: np.dstack(
            [grey(plane, missing) for plane in image.transpose(2, 0, 1)]
        )
    options["quality" if name in QUALITIES else "method"] = name
    fill: Fill = FILLS.get(name) or partial(inpaint, device=bench.device, **options)
    fill(np.arange(1024).reshape(32, 32).astype(np.uint8), scattered_mask((32, 32), 0.5))
    return fill


def load(bench: Bench, name: str) -> np.ndarray:
    if name in SET12:
        return set12_image(bench.data, name)
    return np.array(Image.open(bench.file(f"colour/{name}.png")))


@cache
def score(
    bench: Bench, method: str, images: tuple[str, ...], mask: float | str, **options: Any
) -> Score:
    """Mean quality and total time. `mask` is a share of known pixels, or names a mask of holes."""
    fill, scores = filler(bench, method, **options), []
    for truth in (load(bench, name) for name in images):
        if isinstance(mask, str):
            missing = MASKS[mask](len(truth))
        else:
            missing = scattered_mask(truth.shape, mask)
        damaged = truth.copy()
        damaged[missing] = 0
        result, seconds = timed(fill, damaged, missing)
        scores.append((metrics.psnr(result, truth), metrics.ssim(result, truth), seconds))
    psnr, ssim, times = zip(*scores, strict=True)
    return Score(fmean(psnr), fmean(ssim), sum(times))


def _beside_fsr(
    bench: Bench, methods: tuple[str, ...], images: tuple[str, ...], *masks: float | str
) -> Rows:
    for mask in masks:
        for method in methods:
            ours, peer = score(bench, method, images, mask), score(bench, "FSR", images, mask)
            yield {
                "mask": mask if isinstance(mask, str) else f"{mask:.0%} known",
                "method": method,
                "PSNR": ours.psnr,
                "SSIM": ours.ssim,
                "seconds": ours.seconds,
                "time / FSR": ours.seconds / peer.seconds,
            }


def set12(bench: Bench) -> Rows:
    """Set12 with 20% of the pixels known. Seconds are for all twelve images."""
    rows = list(_beside_fsr(bench, (*FILLS, "wecure", *QUALITIES), SET12, 0.2))
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for row in rows:
        at = row["seconds"], row["PSNR"]
        axes.scatter(*at, color="grey" if row["method"] in FILLS else "crimson")
        axes.annotate(row["method"], at, xytext=(0, 6), textcoords="offset points", ha="center")
    axes.set(xscale="log", xlabel="seconds for the twelve images", ylabel="mean PSNR (dB)")
    axes.set_title("Set12, 20% known: ours in red")
    axes.margins(0.1)
    save_figure(figure, bench.output / "psnr_time.png")
    yield from rows


def sparse(bench: Bench) -> Rows:
    """The same with 10% known."""
    return _beside_fsr(bench, (*FILLS, *QUALITIES), SET12, 0.1)


def paper(bench: Bench) -> Rows:
    """The paper's four methods at our defaults: mean PSNR on Set12."""
    for method in PAPER:
        yield {"method": method} | {
            f"{rate:.0%} known": score(bench, method, SET12, rate).psnr for rate in (0.1, 0.15, 0.2)
        }


def holes(bench: Bench) -> Rows:
    """Set12 with strokes and with 16 x 16 blocks missing."""
    return _beside_fsr(bench, ("biharmonic", "FSR", "tangent"), SET12, "strokes", "blocks")


def dense(bench: Bench) -> Rows:
    """The seven small images of Set12, with most pixels known."""
    return _beside_fsr(bench, ("biharmonic", "FSR", "balanced"), SMALL, 0.5, 0.9)


def colour(bench: Bench) -> Rows:
    """Four Kodak photographs."""
    return _beside_fsr(bench, ("FSR", "balanced, by channel", "balanced"), KODAK, 0.2)


def search(bench: Bench) -> Rows:
    """WeCURE at 20% known, searching a window or the whole image."""
    for image in ("house", "monarch"):
        for backend in ("window", "faiss"):
            psnr, _, seconds = score(bench, "wecure", (image,), 0.2, search=backend)
            yield {"image": image, "search": backend, "PSNR": psnr, "seconds": seconds}


def tiling(bench: Bench) -> Rows:
    """`balanced` on Lena and Barbara at 20% known, whole and in tiles."""
    for mebibytes in (512, 32):
        psnr, _, seconds = score(
            bench, "balanced", ("lena", "barbara"), 0.2, max_memory=mebibytes << 20
        )
        yield {"max_memory (MiB)": mebibytes, "PSNR": f"{psnr:.3f}", "seconds": seconds}


SECTIONS = (set12, sparse, paper, holes, dense, colour, search, tiling)
