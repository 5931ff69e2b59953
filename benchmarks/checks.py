"""The share of a job's time that goes into screening its input and reading its output back."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import av
from PIL import Image

from benchmarks.harness import Bench, Rows, timed
from cure_torch._app.batch.plan import plan_file
from cure_torch._app.batch.work import run_jobs
from cure_torch._core.options import Options
from cure_torch._images.io import opening
from cure_torch._images.masks.sources.undeclared import Undeclared
from cure_torch._images.pipeline.read_back import ReadBack

_CHECKS = (
    (ReadBack, "record"),
    (ReadBack, "check"),
    (Undeclared, "marks"),
    (opening, "check_is_whole"),
)
_PHOTOGRAPHS = "kodim01", "kodim05", "kodim19", "kodim23"
_LOGO, _HOLE = (300, 20, 80, 40), (200, 200, 64, 64)


def checks(bench: Bench) -> Rows:
    """Fill files at the defaults in this process, and time the checks within that."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        for label, (sources, box) in _inputs(bench, folder).items():
            options = Options(device=bench.device, box=(box,) if box else ())
            jobs = [plan_file(source, None, folder / "out", None, options) for source in sources]
            run_jobs(jobs[:1], options)  # This loads the libraries and the kernels.
            with _timing_checks() as spent:
                outcomes, seconds = timed(run_jobs, jobs, options)
            assert all(outcome.staged for outcome in outcomes)
            yield {"input": label, "seconds": seconds, "checks, %": 100 * sum(spent) / seconds}


def _inputs(bench: Bench, folder: Path) -> dict[str, tuple[list[Path], Any]]:
    pngs = [bench.file(f"colour/{name}.png") for name in _PHOTOGRAPHS]
    jpegs = [folder / f"{name}.jpg" for name in _PHOTOGRAPHS]
    for png, jpeg in zip(pngs, jpegs, strict=True):
        Image.open(png).save(jpeg, quality=90)
    clip = bench.file("video/tennis.mp4")
    return {
        "PNG photographs": (pngs, _HOLE),
        "JPEG photographs": (jpegs, _HOLE),
        "H.264 video": ([clip], _LOGO),
        "FFV1 video": ([_as_lossless(clip, folder / "clip.mkv")], _LOGO),
        "NetCDF series": ([bench.file("grids/alboran_sst.nc")], None),
    }


def _as_lossless(clip: Path, path: Path) -> Path:
    with av.open(str(clip)) as source, av.open(str(path), "w") as target:
        frames: Any = [frame.to_ndarray(format="rgb24") for frame in source.decode(video=0)]
        stream: Any = target.add_stream("ffv1", 25)
        stream.height, stream.width = frames[0].shape[:2]
        for pixels in frames:
            target.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        target.mux(stream.encode())
    return path


@contextmanager
def _timing_checks() -> Iterator[list[float]]:
    """Yield a list that gets the seconds of each call to a check."""
    spent: list[float] = []

    def timing(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments)
            spent.append(time.perf_counter() - began)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in _CHECKS:
            patches.enter_context(mock.patch.object(owner, name, timing(getattr(owner, name))))
        yield spent


SECTIONS = (checks,)
