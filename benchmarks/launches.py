"""How many operations a job sends to its device, and how often it waits for an answer.

On a GPU each operation is a launch. They are counted here on the CPU, with each of our kernels
counted as the launches that its Triton twin asks for.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

from benchmarks.harness import Bench, Rows
from cure_kernels.dispatch import Kernel
from cure_torch import impute, inpaint
from cure_torch._app.batch.job import Job
from cure_torch._app.batch.work import run_jobs
from cure_torch._app.reproduce.protocol import scattered_mask
from cure_torch._core.options import Options

_READS = ("_local_scalar_dense", "nonzero", "_unique2", "unique_consecutive", "is_nonzero", "equal")
_FREE = ("empty", "new_empty", "empty_like", "lift_fresh", "scalar_tensor", "_unsafe_view")


class Count(NamedTuple):
    """Operations that are not views, with a kernel as one; launches on a GPU; reads.

    variants: How many kernels Triton would compile in a new process, with their self-tests.
    """

    operations: int
    launches: int
    reads: int
    variants: int


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.operations = self.launches = self.reads = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__
        self.operations += not func.is_view
        self.launches += not func.is_view and name not in _FREE
        self.reads += name in _READS
        return func(*args, **(kwargs or {}))


def count(job: Callable[[], object]) -> Count:
    """Count what a job does in this thread."""
    from triton.runtime.jit import JITFunction

    counter, call_kernel = _Counter(), Kernel.__call__
    variants, tested = set[Any](), set[Any]()

    def launch(self: Any, *_: Any, grid: Any, warmup: bool, **constants: int) -> None:
        counter.launches += 1
        variants.add((self, *constants.items()))

    def kernel(self: Any, *args: Any) -> Any:
        operations = counter.operations
        self.twin("gpu")(*args)  # This only counts. The CPU's twin does the work.
        counter.operations, launches = operations + 1, counter.launches
        with _disable_current_modes():
            if self not in tested:
                tested.add(self)
                self.self_test("gpu", torch.device("cpu"))
            counter.launches = launches
            return call_kernel(self, *args)

    def to_host(self: torch.Tensor) -> torch.Tensor:
        counter.reads += 1
        return self

    def to_list(self: torch.Tensor) -> Any:
        counter.reads += 1
        with _disable_current_modes():
            return self.detach().numpy().tolist()

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(torch.Tensor, "tolist", to_list))
        stack.enter_context(mock.patch.object(Kernel, "__call__", kernel))
        stack.enter_context(mock.patch.object(torch.Tensor, "cpu", to_host))
        stack.enter_context(mock.patch.object(JITFunction, "run", launch))
        stack.enter_context(counter)
        job()
    return Count(counter.operations, counter.launches, counter.reads, len(variants))


def as_on_an_accelerator() -> AbstractContextManager[Any]:
    """Cut the work as for a GPU: into few large operations."""
    return mock.patch("cure_torch._core.hardware.is_accelerator", return_value=True)


def squares(count: int) -> np.ndarray:
    """Up to six holes of 40 to 55 pixels, in 512 x 512."""
    missing = np.zeros((512, 512), bool)
    for number in range(count):
        top, left, side = 100 + 250 * (number % 2), 60 + 170 * (number // 2), 40 + 3 * number
        missing[top : top + side, left : left + side] = True
    return missing


def specks(count: int, side: int) -> np.ndarray:
    missing = np.zeros((side, side), bool)
    for y, x in np.random.default_rng(0).integers(side - 3, size=(count, 2)):
        missing[y : y + 3, x : x + 3] = True
    return missing


def _terrain(noise: np.ndarray) -> np.ndarray:
    return noise[:512, :512].cumsum(0) - noise[:512, 512:1024].cumsum(1)


def _pan(noise: np.ndarray, frames: int) -> np.ndarray:
    scene = (255 * noise[:64, :128]).astype(np.uint8).repeat(4, 0).repeat(4, 1)
    return np.stack([scene[:, 6 * frame :][:, :256] for frame in range(frames)])


def _table(noise: np.ndarray, rows: int) -> np.ndarray:
    return np.where(noise[:rows, 8:16] < 0.2, np.nan, noise[:rows, :8].cumsum(1))


def solve_as_a_worker_does(images: list[np.ndarray], missing: np.ndarray) -> None:
    with TemporaryDirectory() as name:
        mask, jobs = Path(name, "mask.npy"), []
        np.save(mask, missing)
        for number, image in enumerate(images):
            source = Path(name, f"{number}.npy")
            np.save(source, image)
            jobs.append(Job(source.name, source, mask, Path(name, "out", source.name)))
        outcomes = run_jobs(jobs, Options(method="tangent", device="cpu"))
        assert all(outcome.staged for outcome in outcomes)


def launches(bench: Bench) -> Rows:
    """`balanced` on grey noise."""
    noise = np.random.default_rng(0).random((2048, 2048), np.float32)
    small = [noise[top : top + 64, :64] for top in range(16)]
    fill = partial(inpaint, device="cpu")
    jobs = {
        "512 x 512, 20% known": partial(fill, noise[:512, :512], scattered_mask((512, 512), 0.2)),
        "500 x 333, 20% known": partial(fill, noise[:500, :333], scattered_mask((500, 333), 0.2)),
        "512 x 512, one wide hole": partial(fill, noise[:512, :512], squares(1), method="exemplar"),
        "512 x 512, six": partial(fill, noise[:512, :512], squares(6), method="exemplar"),
        "512 x 512, one speck": partial(fill, noise[:512, :512], specks(1, 512)),
        "512 x 512, 50 specks": partial(fill, noise[:512, :512], specks(50, 512)),
        "2048 x 2048, one speck": partial(fill, noise, specks(1, 2048)),
        "2048 x 2048, 50 specks": partial(fill, noise, specks(50, 2048)),
        "`motion`, 8 frames": partial(fill, _pan(noise, 8), squares(1)[:256, :256], stack=True),
        "`motion`, 16": partial(fill, _pan(noise, 16), squares(1)[:256, :256], stack=True),
        "`field`, one void": partial(fill, _terrain(noise), squares(1)),
        "`field`, six": partial(fill, _terrain(noise), squares(6)),
        "`impute`, 500 rows": partial(impute, _table(noise, 500), device="cpu"),
        "`impute`, 2,000": partial(impute, _table(noise, 2000), device="cpu"),
        "a folder, 1 image": partial(solve_as_a_worker_does, small[:1], specks(9, 64)),
        "a folder, 16 images": partial(solve_as_a_worker_does, small, specks(9, 64)),
    }
    with as_on_an_accelerator():
        for name, job in jobs.items():
            yield {"job": name} | count(job)._asdict()


SECTIONS = (launches,)
