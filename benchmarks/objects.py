"""Removing objects and wires from photographs, beside PyPatchMatch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image

from benchmarks.harness import Bench, Rows, timed
from benchmarks.images import KODAK, QUALITIES, load
from benchmarks.peers import Fill, patchmatch
from cure_torch import inpaint

_CROP = 320
_WIDTHS = (40, 96)
_WIRE_CROP = 192
_WIRE_WIDTHS = (5, 10, 16)


class Case(NamedTuple):
    width: int
    truth: np.ndarray
    missing: np.ndarray


def blob(
    shape: tuple[int, ...], centre: tuple[float, float], width: int, rng: np.random.Generator
) -> np.ndarray:
    """A roundish hole."""
    y, x = np.indices(shape[:2]) - np.reshape(centre, (2, 1, 1))
    angle = np.arctan2(y, x)
    p, q = rng.uniform(0, 2 * np.pi, 2)
    radius = width / 2 * (1 + 0.15 * np.sin(2 * angle + p) + 0.1 * np.sin(3 * angle + q))
    return np.hypot(y, x) < radius


def wire(side: int, width: int, seed: int) -> np.ndarray:
    """A wavy line through the middle of a square."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:side, :side] - side / 2 + 0.5
    angle = rng.uniform(0, np.pi)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    wave = 10 * np.sin(along / 40 + rng.uniform(0, 6.28))
    return np.asarray((abs(across - wave) < width / 2) & (abs(along) < 0.4 * side))


def crops(bench: Bench, side: int) -> Iterator[np.ndarray]:
    """Two squares of each photograph."""
    for photograph in (load(bench, name) for name in KODAK):
        for share in (0.25, 0.75):
            top, left = (int(share * (length - side)) for length in photograph.shape[:2])
            yield photograph[top : top + side, left : left + side].copy()


def cases(bench: Bench) -> list[Case]:
    """Two crops of each photograph, each with a hole of each width."""
    rng = np.random.default_rng(0)
    return [
        Case(width, crop, blob(crop.shape, (_CROP / 2,) * 2, width, rng))
        for crop in crops(bench, _CROP)
        for width in _WIDTHS
    ]


def decibels(result: np.ndarray, case: Case) -> float:
    errors = result[case.missing].astype(float) - case.truth[case.missing]
    return float(10 * np.log10(255**2 / np.mean(errors**2)))


def detail(result: np.ndarray, case: Case) -> float:
    """The mean size of the gradient in the hole, over the original's."""

    def strength(image: np.ndarray) -> float:
        grey = np.atleast_3d(image).mean(2)
        return float(np.hypot(*np.gradient(grey))[case.missing].mean())

    return strength(result) / strength(case.truth)


def look(result: np.ndarray, case: Case) -> float:
    """The squared distance in the hole between unit-length features of three ResNet stages."""
    pair = np.stack([np.atleast_3d(result), np.atleast_3d(case.truth)])
    pixels = torch.from_numpy(pair).permute(0, 3, 1, 2) / 255
    mean = torch.tensor([0.485, 0.456, 0.406])[:, None, None]
    deviation = torch.tensor([0.229, 0.224, 0.225])[:, None, None]
    hole = torch.from_numpy(case.missing).float()[None]
    model, distances = _resnet(), []
    with torch.no_grad():
        features = model.embedder((pixels - mean) / deviation)
        for stage in model.encoder.stages[:3]:
            features = stage(features)
            ours, original = torch.nn.functional.normalize(features, dim=1)
            inside = torch.nn.functional.adaptive_avg_pool2d(hole, ours.shape[1:])[0]
            squares = (ours - original).square().sum(0)
            distances.append(float((squares * inside).sum() / inside.sum()))
    return fmean(distances)


@cache
def _resnet() -> Any:
    from transformers import ResNetForImageClassification

    return ResNetForImageClassification.from_pretrained("microsoft/resnet-50").resnet.eval()


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _run(fill: Fill, case: Case) -> tuple[np.ndarray, float]:
    damaged = case.truth * ~case.missing[..., None]
    with _one_thread():
        return timed(fill, damaged, case.missing)


def _quality(results: Sequence[np.ndarray], cases: list[Case]) -> dict[str, Any]:
    return {
        "dB": fmean(map(decibels, results, cases)),
        "detail": fmean(map(detail, results, cases)),
        "look": f"{fmean(map(look, results, cases)):.3f}",
    }


def _fills(bench: Bench) -> dict[str, Fill]:
    """The peer and ours, with the kernels loaded."""
    fills: dict[str, Fill] = {"PyPatchMatch": patchmatch}
    fills["tangent"] = partial(inpaint, method="tangent", device=bench.device)
    for quality in QUALITIES:
        fills[quality] = partial(inpaint, quality=quality, device=bench.device)
    for fill in fills.values():
        _run(fill, cases(bench)[0])
    return fills


def objects(bench: Bench) -> Rows:
    """Sixteen wide holes, on one thread. The sheets show original, PyPatchMatch and `balanced`."""
    bench.output.mkdir(parents=True, exist_ok=True)
    fills = _fills(bench)
    for width in _WIDTHS:
        chosen = [case for case in cases(bench) if case.width == width]
        runs = {name: [_run(fill, case) for case in chosen] for name, fill in fills.items()}
        peer_seconds = sum(seconds for _, seconds in runs["PyPatchMatch"])
        for name, run in runs.items():
            results, times = zip(*run, strict=True)
            yield {
                "width": width,
                "method": name,
                **_quality(results, chosen),
                "seconds": sum(times),
                "time / peer": sum(times) / peer_seconds,
            }
        lines = [[case.truth for case in chosen]]
        lines += [[result for result, _ in runs[name]] for name in ("PyPatchMatch", "balanced")]
        middle = slice(_CROP // 2 - width, _CROP // 2 + width)
        sheet = np.vstack([np.hstack([image[middle, middle] for image in line]) for line in lines])
        Image.fromarray(sheet).save(bench.output / f"objects_{width}.png")


def wires(bench: Bench) -> Rows:
    """Eight wires of each width, on one thread. Detail leaves out a mask's outermost pixels."""
    from scipy.ndimage import binary_erosion

    fills = {name: fill for name, fill in _fills(bench).items() if name not in ("fast", "best")}
    for width in _WIRE_WIDTHS:
        numbered = enumerate(crops(bench, _WIRE_CROP))
        chosen = [Case(width, crop, wire(_WIRE_CROP, width, seed)) for seed, crop in numbered]
        inner = [case._replace(missing=binary_erosion(case.missing)) for case in chosen]
        for name, fill in fills.items():
            results = [_run(fill, case)[0] for case in chosen]
            yield {
                "width": width,
                "method": name,
                **_quality(results, chosen),
                "detail": fmean(map(detail, results, inner)),
                "seconds": sum(min(_run(fill, case)[1] for _ in range(2)) for case in chosen),
            }


def large_object(bench: Bench) -> Rows:
    """A hole of 500 pixels in a photograph of 12 megapixels, on one thread."""
    import pillow_heif

    bench.output.mkdir(parents=True, exist_ok=True)
    photograph = np.array(pillow_heif.open_heif(bench.file("rasters/arrow.heic")))
    centre = photograph.shape[0] / 2, photograph.shape[1] / 2
    case = Case(500, photograph, blob(photograph.shape, centre, 500, np.random.default_rng(0)))
    rows, columns = (slice(int(at) - 500, int(at) + 500) for at in centre)
    for name, fill in _fills(bench).items():
        if name != "tangent":
            result, seconds = _run(fill, case)
            Image.fromarray(result[rows, columns]).save(bench.output / f"large_{name}.png")
            yield {
                "method": name,
                "dB": decibels(result, case),
                "detail": detail(result, case),
                "seconds": seconds,
            }


def real_cases(bench: Bench) -> list[Case]:
    """Every twelfth frame of two clips, with the mask of its rider or player dilated by 3."""
    import av
    import tifffile
    from scipy.ndimage import binary_dilation

    found = []
    for clip in ("bmx-trees", "tennis"):
        masks = tifffile.imread(bench.file(f"video/{clip}_mask.tif")) > 0
        with av.open(bench.file(f"video/{clip}.mp4")) as video:
            frames = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
        for frame, mask in zip(frames[::12], masks[::12], strict=True):
            found.append(Case(0, frame, binary_dilation(mask, iterations=3)))
    return found


def with_truth(bench: Bench, cases: list[Case]) -> list[Case]:
    """Lay each mask over a crop of each Kodak photograph, where what it hides is known."""
    rng, found = np.random.default_rng(0), []
    for photograph in (load(bench, name) for name in KODAK):
        for case in cases:
            height, width = case.missing.shape
            top, left = rng.integers(np.subtract(photograph.shape[:2], (height, width)))
            found.append(case._replace(truth=photograph[top:, left:][:height, :width].copy()))
    return found


def real_objects(bench: Bench) -> Rows:
    """Real masks, on one thread: the time on their own frames, the quality on photographs."""
    bench.output.mkdir(parents=True, exist_ok=True)
    frames, fills = real_cases(bench), _fills(bench)
    del fills["tangent"]
    photographs = with_truth(bench, frames)
    times: dict[str, list[float]] = {name: [] for name in fills}
    lines = {"original": [case.truth for case in frames]}
    for _ in range(3):
        for name, fill in fills.items():
            runs = [_run(fill, case) for case in frames]
            lines[name] = [result for result, _ in runs]
            times[name].append(sum(seconds for _, seconds in runs))
    sheet = np.hstack([np.vstack(line) for line in lines.values()])
    Image.fromarray(sheet).save(bench.output / "real_objects.png")
    for name, fill in fills.items():
        results = [_run(fill, case)[0] for case in photographs]
        yield {
            "method": name,
            **_quality(results, photographs),
            "seconds": min(times[name]),
            "time / peer": min(times[name]) / min(times["PyPatchMatch"]),
        }


SECTIONS = (wires, objects, real_objects, large_object)
