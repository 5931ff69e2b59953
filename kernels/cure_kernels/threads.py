"""Runs serial, GIL-free kernels side by side.

Numba's own threading layers overwrite torch's thread count, kill forked children or abort under
concurrent callers, so the kernels are serial and the work is shared out here.
"""

import ctypes
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import torch

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def split(count: int, smallest: int) -> list[slice]:
    """Cut a range into pieces. They depend on its length alone, never on the thread count."""
    size = max(smallest, -(-count // 64))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def run_each(work: Callable[[slice], object], pieces: Sequence[slice]) -> None:
    """Call `work` on every piece, on as many threads as torch may use."""
    waiting = list(reversed(pieces))
    errors: list[BaseException] = []

    def drain(_: object = None) -> None:
        try:
            while not errors:
                try:
                    piece = waiting.pop()
                except IndexError:
                    return
                work(piece)
        except BaseException as error:  # Nothing may propagate through OpenMP's C frames.
            errors.append(error)

    threads = torch.get_num_threads()
    if min(threads, len(pieces)) <= 1:
        drain()
    elif (parallel := _torch_openmp()) is not None:
        parallel(_Task(drain), None, threads, 0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(drain, range(threads)))
    if errors:
        raise errors[0]


@cache
def _torch_openmp() -> Any:
    """Return the entry to torch's own OpenMP team, where there is one.

    Its threads spin for milliseconds after each torch operation. A second pool would have to
    fight them for the cores, so we hand them the work instead.
    """
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [_Task, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel
