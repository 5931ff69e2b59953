"""A worker process with its own pipe.

The standard library's process pool is not used, because it breaks as a whole when one worker dies.
"""

import ctypes
import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from cure_torch._app.batch.job import Job, Outcome
from cure_torch._app.batch.work import Work, fill_jobs
from cure_torch._core.options import Options
from cure_torch._core.progress import announce_compiling


class Worker:
    """A process that runs jobs.

    Attributes:
        jobs: Those that it has been given and not yet answered.
    """

    def __init__(self, options: Options, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # CUDA and FAISS do not survive a fork.
        self.device, self.jobs = str(options.device), list[Job]()
        self.pipe, far_end = context.Pipe()
        self._has_started = context.RawValue(ctypes.c_bool, False)
        arguments = far_end, options, threads, self._has_started
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        with _ignoring_ctrl_c():
            self._process.start()
        far_end.close()

    def give(self, group: list[Job]) -> None:
        self.jobs += group
        with suppress(OSError):  # If it has died, `take` will find that out.
            self.pipe.send(group)

    def take(self) -> Outcome | None:
        """Return the outcome of a job, or None if the worker has died. Raise if it never ran."""
        try:
            outcome: Outcome = self.pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            # A negative status is a signal, such as a kill, which a second worker may escape.
            if not self._has_started.value and (self._process.exitcode or 0) > 0:
                raise ValueError(
                    "A worker process could not start, and has printed the reason above. Check "
                    "the installation with cure doctor, and run the command again to continue."
                ) from None
            return None
        return outcome

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C while a child starts, so that only the parent gets it and stops the child."""
    if threading.current_thread() is not threading.main_thread():  # No other may set a handler.
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(pipe: Connection, options: Options, threads: int, has_started: ctypes.c_bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(threads)
    announce_compiling()
    threading.Thread(target=_end_with_parent, daemon=True).start()

    importlib.import_module("cure_torch._images.pipeline.run")  # A broken torch fails here.
    has_started.value = True

    def conclude(work: Work) -> None:
        try:
            pipe.send(work.conclude())
        except BaseException:  # The parent would wait for ever on a job that was dropped.
            os._exit(1)

    writer = ThreadPoolExecutor(1)  # It encodes the outputs while the next images are solved.
    with suppress(EOFError, OSError):
        while True:
            for work in fill_jobs(pipe.recv(), options):
                writer.submit(conclude, work)


def _end_with_parent() -> None:
    """Exit as soon as the parent process has gone, since nobody would collect the results."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
