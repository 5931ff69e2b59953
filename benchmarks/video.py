"""Logos and moving objects in video, beside a plain fill along OpenCV's optical flow."""

import os
import runpy
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from PIL import Image

from benchmarks.harness import Bench, Rows, cpu_timed, in_fresh_process, run_command
from benchmarks.images import load
from benchmarks.objects import blob
from cure_torch import inpaint
from cure_torch._app.reproduce.pictures import save_panels

_FRAMES = 24
_SHAPE = 200, 300

Clip = tuple[str, np.ndarray, np.ndarray]  # A name, the frames, and what is missing of them.


def _hole(shape: tuple[int, ...], row: float, column: float, width: int = 64) -> np.ndarray:
    return blob(shape, (row, column), width, np.random.default_rng(0))


def _real_clips(bench: Bench) -> Iterator[Clip]:
    import av

    for name in ("tennis", "bmx-trees"):
        with av.open(str(bench.file(f"video/{name}.mp4"))) as file:
            frames = np.stack([frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)])
        frames, shape = frames[10 : 10 + _FRAMES], frames.shape[1:]
        yield f"{name}: logo", frames, np.stack([_hole(shape, 60, 320)] * _FRAMES)
        yield (
            f"{name}: moving",
            frames,
            np.stack([_hole(shape, 50, 130 + 7 * t) for t in range(_FRAMES)]),
        )


def _film(scene: np.ndarray, left: Callable[[int], float], zoom: float = 1) -> np.ndarray:
    """Film a photograph with a little noise, with the frame's left edge at these columns."""
    frames, generator = [], np.random.default_rng(0)
    for t in range(_FRAMES):
        scale = zoom**t
        corner = left(t) + (1 - scale) * _SHAPE[1] / 2, 150 + (1 - scale) * _SHAPE[0] / 2
        matrix = scale, 0, corner[0], 0, scale, corner[1]
        view = Image.fromarray(scene).transform(
            _SHAPE[::-1], Image.Transform.AFFINE, matrix, Image.Resampling.BICUBIC
        )
        frames.append(np.asarray(view) + generator.normal(0, 2, (*_SHAPE, 3)))
    return np.clip(frames, 0, 255).round().astype(np.uint8)


def _made_clips(bench: Bench) -> Iterator[Clip]:
    bikes, wall = load(bench, "kodim05"), load(bench, "kodim01")
    logo = np.stack([_hole(_SHAPE, 100, 150)] * _FRAMES)
    walker = np.stack([_hole(_SHAPE, 100, 60 + 7 * t) for t in range(_FRAMES)])
    pan = _film(bikes, lambda t: 100 + 6.3 * t)
    yield "a still camera", _film(bikes, lambda t: 200), walker
    yield "a pan of 30", _film(np.hstack([bikes, wall]), lambda t: 30.3 * t), logo
    yield "a pan of 3", _film(wall, lambda t: 100 + 3.3 * t), logo
    yield (
        "a zoom",
        _film(bikes, lambda t: 200, 0.97),
        np.stack([_hole(_SHAPE, 55, 235, 50)] * _FRAMES),
    )
    yield (
        "a fade",
        (pan * np.linspace(1, 0.35, _FRAMES)[:, None, None, None]).astype(np.uint8),
        logo,
    )
    crossed = pan.copy()
    for t, frame in enumerate(crossed):
        frame[5 * t : 5 * t + 80, 190:260] = wall[200:280, 300:370]
    yield "a second thing beside it", crossed, logo
    yield "a cut", np.concatenate([pan[:12], _film(wall, lambda t: 400 - 9 * t)[:12]]), logo
    yield "never shown", _film(wall, lambda t: 100 + 0.5 * t), logo


def _score(fill: Callable[..., np.ndarray], frames: np.ndarray, missing: np.ndarray) -> list[float]:
    result, seconds = cpu_timed(fill, frames * ~missing[..., None], missing)
    errors = result.astype(float) - frames
    flicker = np.sqrt(np.mean(np.diff(errors, axis=0)[missing[1:]] ** 2))
    return [10 * np.log10(255**2 / np.mean(errors[missing] ** 2)), flicker, seconds]


def _beside_the_peer(bench: Bench, clips: Iterator[Clip]) -> Rows:
    """The peer is the `flow_fill` of the script that CURE_FLOW_PEER names, if that is set."""
    import cv2

    fills: dict[str, Any] = {"ours": partial(inpaint, stack=True, device=bench.device)}
    if script := os.environ.get("CURE_FLOW_PEER"):
        fills["peer"] = runpy.run_path(script)["flow_fill"]
    threads, rows = torch.get_num_threads(), list[dict[str, float]]()
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    for name, frames, missing in clips:
        if not rows:
            fills["ours"](frames[:2], missing[:2])  # This loads the kernels.
        row: dict[str, float] = {}
        for who, fill in fills.items():
            keys = (f"{who}: {key}" for key in ("dB", "flicker", "CPU seconds"))
            row |= dict(zip(keys, _score(fill, frames, missing), strict=True))
        rows.append(row)
        yield {"clip": name} | row
    torch.set_num_threads(threads)
    yield {"clip": "mean"} | {key: fmean(row[key] for row in rows) for key in rows[0]}


def motion(bench: Bench) -> Rows:
    """A fixed and a moving hole in two handheld clips."""
    return _beside_the_peer(bench, _real_clips(bench))


def made_motion(bench: Bench) -> Rows:
    """Clips whose motion is known, since they are filmed from photographs."""
    return _beside_the_peer(bench, _made_clips(bench))


def _write_full_hd(bench: Bench, path: Path, count: int) -> None:
    import av

    photograph = Image.fromarray(load(bench, "kodim05")).resize(
        (2880, 1920), Image.Resampling.BICUBIC
    )
    scene = np.asarray(photograph)
    with av.open(str(path), "w") as file:
        stream: Any = file.add_stream("libx264", 25, options={"crf": "18", "preset": "veryfast"})
        stream.width, stream.height = 1920, 1080
        for t in range(count):
            left = abs(11 * t % 1800 - 900)
            pixels = np.ascontiguousarray(scene[400:1480, left : left + 1920])
            file.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        file.mux(stream.encode())


def full_hd(bench: Bench) -> Rows:
    """A logo of 200 x 80 on a pan at 1080p, from file to file in H.264."""
    for count in (60, 600):
        with tempfile.TemporaryDirectory() as folder:
            source, output = Path(folder, "in.mp4"), Path(folder, "out.mp4")
            _write_full_hd(bench, source, count)
            command = (
                "inpaint",
                str(source),
                "-o",
                str(output),
                "--overwrite",
                "--device",
                bench.device,
            )
            seconds, peak = in_fresh_process(run_command, *command, "--box", "1600,60,200,80")
            # A span after the end leaves only the decoding and the encoding.
            plain, _ = in_fresh_process(run_command, *command, "--box", "1600,60,200,80,999,1000")
        row = {"frames": count, "seconds": seconds, "frames a second": count / seconds}
        yield row | {"share of the codec": plain / seconds, "peak GiB": peak}


def motion_picture(bench: Bench) -> Rows:
    """The manual's picture: a logo on a pan, and a flower that passes behind it."""
    from sklearn.datasets import load_sample_image

    frames = _film(load_sample_image("china.jpg"), lambda t: 40 + 7.3 * t)
    flower = Image.fromarray(load_sample_image("flower.jpg")[60:380, 150:470]).resize((40, 40))
    inside = np.hypot(*(np.indices((40, 40)) - 19.5)) < 19
    for t, frame in enumerate(frames):
        np.copyto(frame[6 * t : 6 * t + 40, 135:175], np.asarray(flower), where=inside[..., None])
    logo = np.pad(np.ones((60, 90), bool), ((70, 70), (105, 105)))
    marked = np.where(logo[..., None], 255, frames)
    result = inpaint(marked, logo, stack=True, device=bench.device)
    rows = {"With a logo": marked, "Ours": result, "The truth": frames}
    panels = [
        {f"{name}, frame {t}": results[t, 30:170, 60:240] for t in (2, 7, 11, 15, 21)}
        for name, results in rows.items()
    ]
    save_panels(panels, bench.output / "motion.png")
    yield {"picture": str(bench.output / "motion.png")}


SECTIONS = (motion, made_motion, full_hd, motion_picture)
