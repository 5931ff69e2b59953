"""Inpainting: growth with size, first calls and peak memory."""

import numpy as np
from PIL import Image

from benchmarks.harness import Bench, Rows, fastest, in_fresh_process, timed
from benchmarks.images import filler, load
from cure_torch import inpaint, metrics
from cure_torch._app.reproduce.protocol import scattered_mask


def _seconds(bench: Bench, method: str, side: int, repeats: int = 1) -> float:
    """For one image mirrored out to a size, so that the content stays alike."""
    image = np.pad(load(bench, "peppers"), (0, side - 256), "symmetric")
    missing, fill = scattered_mask(image.shape, 0.2), filler(bench, method)
    return fastest(lambda: fill(image * ~missing, missing), repeats)


def growth(bench: Bench) -> Rows:
    """Time at 256 x 256 and at a larger size, 20% known; peak memory at the larger."""
    cases = (
        ("wecure", 512),
        ("fast", 810),
        ("balanced", 810),
        ("FSR", 810),
        ("Navier-Stokes", 810),
    )
    for method, side in (*cases, ("biharmonic", 810)):
        small = _seconds(bench, method, 256, repeats=2)
        large, peak = in_fresh_process(_seconds, bench, method, side)
        yield {
            "method": method,
            "pixels": f"{side**2 / 256**2:.0f} x",
            "small (s)": small,
            "large (s)": large,
            "ratio": large / small,
            "peak GiB": peak,
        }


def _photograph(bench: Bench, case: str, quality: str) -> tuple[float, float]:
    truth = np.array(Image.fromarray(load(bench, "kodim23")).resize((6000, 4000)))
    if case == "scratch":
        missing = abs(np.arange(4000)[:, None] - np.arange(6000) * 2 // 3) < 3
    else:
        missing = scattered_mask(truth.shape, 0.2)
    filler(bench, quality)
    result, seconds = timed(
        inpaint, truth * ~missing[..., None], missing, quality=quality, device=bench.device
    )
    return seconds, metrics.psnr(result[::4, ::4], truth[::4, ::4])


def _large(bench: Bench, case: str, quality: str) -> Rows:
    (seconds, psnr), peak = in_fresh_process(_photograph, bench, case, quality)
    yield {"mask": case, "quality": quality, "seconds": seconds, "peak GiB": peak, "PSNR": psnr}


def scratch(bench: Bench) -> Rows:
    """A scratch 5 pixels wide, from corner to corner of a 24-megapixel colour image."""
    return _large(bench, "scratch", "balanced")


def megapixels(bench: Bench) -> Rows:
    """The same image with 20% of its pixels known."""
    return _large(bench, "20% known", "fast")


SECTIONS = (growth, scratch, megapixels)
