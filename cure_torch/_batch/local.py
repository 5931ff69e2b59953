"""Worker processes on this machine: one for each GPU, or for each share of the cores.

The standard process pool breaks as a whole when one worker dies, and cannot give a worker a second
thread for its reading and writing. So each worker here has a pipe of its own.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait

from cure_torch._batch.options import Job, Options
from cure_torch._batch.task import Outcome, failure, run_job

_JOBS_IN_HAND = 2
_MOST_BY_DEFAULT = 8  # Each worker costs some 0.6 GiB before it starts.


def run_locally(
    jobs: list[Job], options: Options, workers: int | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome. A dead worker's jobs are tried once more, each on its own."""
    devices, threads = share_out(options.device, workers, len(jobs))
    pool = [_Worker(replace(options, device=device), threads) for device in devices]
    waiting, suspects = deque(jobs), set[Job]()
    try:
        while waiting or any(worker.jobs for worker in pool):
            for depth in range(_JOBS_IN_HAND):
                for worker in pool:
                    if waiting and len(worker.jobs) == depth:
                        alone = waiting[0] in suspects or suspects.intersection(worker.jobs)
                        if depth == 0 or not alone:
                            worker.give(waiting.popleft())
            ready = wait([worker.pipe for worker in pool if worker.jobs])
            for number, worker in enumerate(pool):
                if worker.pipe not in ready:
                    continue
                if (answer := worker.take()) is not None:
                    yield answer
                    continue
                worker.stop()
                pool[number] = _Worker(worker.options, threads)
                for job in worker.jobs:
                    if job in suspects:
                        yield job, failure("its worker died twice, perhaps for lack of memory")
                    else:
                        suspects.add(job)
                        waiting.appendleft(job)
    finally:
        for worker in pool:
            worker.stop()


def share_out(device: str | None, workers: int | None, jobs: int) -> tuple[list[str], int]:
    """The device of each worker, and the threads of each. They never exceed the cores in all."""
    import torch

    from cure_torch._device import resolve_device

    chosen, cores = resolve_device(device), torch.get_num_threads()
    devices = [str(chosen)]
    if chosen.type == "cuda" and chosen.index is None:
        devices = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    usual = len(devices) if chosen.type == "cuda" else _MOST_BY_DEFAULT
    count = max(1, min(workers or usual, max(cores, len(devices)), jobs))
    return [devices[i % len(devices)] for i in range(count)], max(1, cores // count)


class _Worker:
    def __init__(self, options: Options, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # CUDA and FAISS do not survive a fork.
        self.options, self.jobs = options, list[Job]()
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
        self.jobs.remove(job)
        return job, outcome

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection, options: Options, threads: int) -> None:
    os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(threads)
    sending = threading.Lock()

    def work(job: Job) -> None:
        try:
            outcome = run_job(job, options)
            with sending:
                pipe.send((job, outcome))
        except BaseException:  # The parent would wait for ever on a job that was dropped.
            os._exit(1)

    pool = ThreadPoolExecutor(_JOBS_IN_HAND)
    with suppress(EOFError, OSError):
        while True:
            pool.submit(work, pipe.recv())
    os._exit(0)  # The parent has gone, so nobody wants the work in hand.
