"""A worker process, with a pipe of its own and a thread for each job in hand.

The standard process pool breaks as a whole when one worker dies, and cannot give a worker more
threads for its reading and writing.
"""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection

from cure_torch._batch.task import Outcome, run_job
from cure_torch._core.progress import announce_compiling
from cure_torch._image_files.options import Job, Options

MOST_IN_HAND = 64


class Worker:
    """`jobs` are those that it has been given and has not answered."""

    def __init__(self, options: Options, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # CUDA and FAISS do not survive a fork.
        self.device, self.jobs = str(options.device), list[Job]()
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(far_end, options, threads), daemon=True
        )
        # The child inherits this, so Ctrl-C reaches the parent alone, which then stops it.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        far_end.close()

    def give(self, job: Job) -> None:
        self.jobs.append(job)
        with suppress(OSError):  # If it has died, `take` will find that out.
            self.pipe.send(job)

    def take(self) -> tuple[Job, Outcome] | None:
        """A finished job, or None if the worker has died."""
        try:
            job, outcome = self.pipe.recv()
        except (EOFError, OSError):
            return None
        return job, outcome

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection, options: Options, threads: int) -> None:
    os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(threads)
    announce_compiling()
    sending = threading.Lock()

    def work(job: Job) -> None:
        try:
            outcome = run_job(job, options)
            with sending:
                pipe.send((job, outcome))
        except BaseException:  # The parent would wait for ever on a job that was dropped.
            os._exit(1)

    pool = ThreadPoolExecutor(MOST_IN_HAND)
    with suppress(EOFError, OSError):
        while True:
            pool.submit(work, pipe.recv())
    os._exit(0)  # The parent has gone, so nobody wants the work in hand.
