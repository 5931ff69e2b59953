"""Timing and memory."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import torch

Rows = Iterator[dict[str, Any]]

_SEABORN = "https://github.com/mwaskom/seaborn-data"
_SOURCES = {
    "set12/": "testsets/Set12 of https://github.com/cszn/DnCNN",
    "colour/": "https://github.com/MohamedBakrAli/Kodak-Lossless-True-Color-Image-Suite",
    "camera_noise/": "https://github.com/csjunxu/MCWNNM-ICCV2017",
    "rasters/arrow": "the tests of https://github.com/bigcat88/pillow_heif",
    "rasters/AST": "https://github.com/GlacioHack/geoutils-data",
    "rasters/lc": "https://github.com/r-spatial/stars",
    "rasters/m51": "https://github.com/dokkum/maskfill",
    "video/": "inputs/object_removal of https://github.com/sczhou/ProPainter",
    "grids/": "the sources that docs/benchmarks.md lists",
    "stacks/": "the sources that docs/benchmarks.md lists",
    "tables/penguins": _SEABORN,
    "tables/titanic": _SEABORN,
    "tables/mpg": _SEABORN,
    "tables/winequality": "the UCI repository's Wine Quality",
    "tables/bank": "the UCI repository's Bank Marketing",
    "tables/": "https://github.com/stedy/Machine-Learning-with-R-datasets",
}


class Bench(NamedTuple):
    data: Path
    output: Path
    device: str

    def file(self, name: str) -> Path:
        """A file of the data folder. If it is absent, the error says where to get it."""
        path = self.data / name
        if not path.is_file():
            source = next(source for start, source in _SOURCES.items() if name.startswith(start))
            raise ValueError(f"{path} is missing. Get it from {source}")
        return path


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The result and the seconds, with any GPU work finished."""
    began = time.perf_counter()
    result = function(*args, **kwargs)
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return result, time.perf_counter() - began


def cpu_timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The result and the processor's seconds, summed over its threads."""
    began = time.process_time()
    result = function(*args, **kwargs)
    return result, time.process_time() - began


def fastest(function: Callable[[], Any], repeats: int) -> float:
    return min(timed(function)[1] for _ in range(repeats))


def run_command(*arguments: str) -> float:
    """The seconds that `cure` takes in this process."""
    from cure_torch._app.cli.main import main

    status, seconds = timed(main, arguments)
    if status:
        raise RuntimeError(f"the command ended with status {status}")
    return seconds


def in_fresh_process(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result, and the peak resident GiB of a process that did nothing else. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _with_peak(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    result = function(*args)
    # `getrusage` would report the parent's peak, which a child inherits.
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) / 2**20
