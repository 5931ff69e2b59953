"""Whole commands, start-up included."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from PIL import Image

from benchmarks.harness import Bench, Rows, timed
from benchmarks.images import filler, load
from cure_torch._app.reproduce.datasets import labelled_points
from cure_torch._app.reproduce.protocol import draw_labels, scattered_mask

_CURE = (sys.executable, "-m", "cure_torch")


def _run(*command: Any, **environment: str) -> float:
    options: dict[str, Any] = {
        "env": os.environ | environment,
        "check": True,
        "capture_output": True,
    }
    return timed(subprocess.run, [str(word) for word in command], **options)[1]


def startup(bench: Bench) -> Rows:
    """Seconds for whole commands: the least of five runs, unless it compiles."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        Image.fromarray(scattered_mask((256, 256), 0.2)).save(folder / "mask.png")
        features, truth = labelled_points(bench.data, "mnist")
        np.savez(folder / "mnist.npz", x=features, y=draw_labels(truth, 100, 0))
        common = ("--overwrite", "--device", bench.device, "-o")
        inpaint = (
            *_CURE,
            "inpaint",
            bench.file("set12/02.png"),
            "--mask",
            folder / "mask.png",
            *common,
            folder / "out.png",
        )
        commands = {
            "cure --help": (*_CURE, "--help"),
            "import torch, for scale": (sys.executable, "-c", "import torch"),
            "cure inpaint, 256 x 256, compiling": inpaint,
            "cure inpaint, 256 x 256": inpaint,
            "cure label, MNIST, compiling": (
                *_CURE,
                "label",
                folder / "mnist.npz",
                *common,
                folder / "out.npz",
            ),
        }
        for title, command in commands.items():
            repeats = range(1 if "compiling" in title else 5)
            times = [_run(*command, NUMBA_CACHE_DIR=str(folder / "cache")) for _ in repeats]
            yield {"command": title, "seconds": min(times)}


def batch(bench: Bench) -> Rows:
    """1,000 grey images of 64 x 64 at 20% known and `fast`, as PNG files or from memory."""
    source, generator = load(bench, "boat"), np.random.default_rng(0)
    images = [source[y : y + 64, x : x + 64] for y, x in generator.integers(448, size=(1000, 2))]
    missing, fill = scattered_mask((64, 64), 0.2), filler(bench, "fast")
    yield {
        "run": "inpaint in a loop",
        "seconds": timed(lambda: [fill(x, missing) for x in images])[1],
        "GiB": "",
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in").mkdir()
        Image.fromarray(missing).save(folder / "mask.png")
        for number, image in enumerate(images):
            Image.fromarray(image).save(folder / "in" / f"{number}.png")
        command = [
            *_CURE,
            "inpaint",
            f"{name}/in",
            "--mask",
            f"{name}/mask.png",
            "-o",
            f"{name}/out",
        ]
        command += ["--quality", "fast", "--device", bench.device]
        memory, seconds = timed(_watch_memory, command)
        half, late = memory[len(memory) // 2], memory[len(memory) * 9 // 10]
        yield {
            "run": "cure inpaint",
            "seconds": seconds,
            "GiB": f"{half:.2f} halfway, {late:.2f} late",
        }
        yield {"run": "cure inpaint again", "seconds": _run(*command), "GiB": ""}


def _watch_memory(command: list[str]) -> list[float]:
    """The resident GiB of a command and its workers, sampled until it ends."""
    process, samples = psutil.Popen(command, stdout=subprocess.DEVNULL), []
    while process.poll() is None:
        try:
            samples.append(sum(p.memory_info().rss for p in [process, *process.children()]) / 2**30)
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.25)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return samples


SECTIONS = (startup, batch)
