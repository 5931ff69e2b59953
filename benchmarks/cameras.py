"""The noise of real cameras, beside OpenCV's non-local means."""

from collections.abc import Callable
from functools import partial
from statistics import fmean

import numpy as np
from PIL import Image

from benchmarks.harness import Bench, Rows, cpu_timed, in_fresh_process, timed
from benchmarks.images import KODAK, load
from cure_torch import inpaint, metrics

_CAMERAS = "5dmark3_iso3200", "d600_iso3200", "d800_iso1600", "d800_iso3200", "d800_iso6400"
_NAMES = [f"{camera}_{number}" for camera in _CAMERAS for number in (1, 2, 3)]


def _photograph(bench: Bench, name: str, kind: str) -> np.ndarray:
    return np.array(Image.open(bench.file(f"camera_noise/{name}_{kind}.png")))


def _non_local_means(image: np.ndarray) -> np.ndarray:
    import cv2

    return cv2.fastNlMeansDenoisingColored(image[..., ::-1].copy(), None, 5, 5)[..., ::-1]


def camera_noise(bench: Bench) -> Rows:
    """Fifteen photographs at high ISO, each against the mean of many exposures."""
    shots, means = (
        [_photograph(bench, name, kind) for name in _NAMES] for kind in ("real", "mean")
    )
    ours = partial(inpaint, device=bench.device)
    ours(shots[0][:128, :128], noise="auto")  # This loads the kernels.
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "as shot": np.copy,
        "non-local means": _non_local_means,
        "noise=10": partial(ours, noise=10),
        '"auto", fast': partial(ours, noise="auto", quality="fast"),
        '"auto"': partial(ours, noise="auto"),
    }
    before = np.array(list(map(metrics.psnr, shots, means)))
    for name, method in methods.items():
        results, seconds = cpu_timed(list, map(method, shots))
        after = np.array(list(map(metrics.psnr, results, means)))
        yield {
            "method": name,
            "PSNR": fmean(after),
            "least gain": float((after - before).min()),
            "CPU seconds": seconds,
        }


def clean_photographs(bench: Bench) -> Rows:
    """How little `noise="auto"` changes the four photographs, which have no noise to speak of."""
    for name in KODAK:
        photograph = load(bench, name)
        result = inpaint(photograph, noise="auto", device=bench.device)
        yield {"photograph": name, "PSNR": metrics.psnr(result, photograph)}


def _denoise_large(bench: Bench) -> tuple[float, float]:
    def tiled(kind: str, repeats: tuple[int, int]) -> np.ndarray:
        return np.tile(_photograph(bench, "d800_iso3200_1", kind), (*repeats, 1))[:4000, :6000]

    result, seconds = timed(inpaint, tiled("real", (8, 12)), noise="auto", device=bench.device)
    return seconds, metrics.psnr(result[:1024, :1024], tiled("mean", (2, 2)))


def large_camera_noise(bench: Bench) -> Rows:
    """One of the photographs, repeated to 24 megapixels."""
    (seconds, psnr), peak = in_fresh_process(_denoise_large, bench)
    yield {"seconds": seconds, "peak GiB": peak, "PSNR": psnr}


SECTIONS = (camera_noise, clean_photographs, large_camera_noise)
