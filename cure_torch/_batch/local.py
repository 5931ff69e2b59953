"""Worker processes on this machine: one for each GPU, or for each share of the cores."""

import warnings
from collections import Counter, deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from multiprocessing.connection import wait

from cure_torch._batch.task import Outcome, failure
from cure_torch._batch.worker import MOST_IN_HAND, Worker
from cure_torch._image_files.options import Job, Options

_MOST_BY_DEFAULT = 8  # Each worker costs some 0.6 GiB before it starts.
_BYTES_IN_HAND = 1 << 20  # A worker holds two files, or more up to this size in all.
_MOST_FAULTS = 3  # A GPU is retired after so many faults with no success in between.


def run_locally(
    jobs: list[Job], options: Options, workers: int | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome."""
    pool = _Pool(jobs, options, workers)
    try:
        while pool.waiting or any(worker.jobs for worker in pool.workers):
            pool.hand_out()
            ready = wait([worker.pipe for worker in pool.workers if worker.jobs])
            for worker in [worker for worker in pool.workers if worker.pipe in ready]:
                yield from pool.collect(worker)
    finally:
        for worker in pool.workers:
            worker.stop()


def share_out(device: str | None, workers: int | None, jobs: int) -> tuple[list[str], int]:
    """The device of each worker, and the threads of each. They never exceed the cores in all.

    The GPUs are not tried here, since that would hold memory on each. Their workers try them.
    """
    import torch

    from cure_torch._core.device import candidate_devices

    devices, cores = [str(each) for each in candidate_devices(device)], torch.get_num_threads()
    usual = _MOST_BY_DEFAULT if devices == ["cpu"] else len(devices)
    count = max(1, min(workers or usual, max(cores, len(devices)), jobs))
    return [devices[i % len(devices)] for i in range(count)], max(1, cores // count)


class _Pool:
    """The workers, and the jobs that wait for them."""

    def __init__(self, jobs: list[Job], options: Options, count: int | None) -> None:
        self.waiting = deque(jobs)
        self.workers: list[Worker] = []
        self._options, self._count = options, count
        self._sizes = {job: _size(job) for job in jobs}
        self._suspects: set[Job] = set()  # They were in the hands of a worker that died.
        self._faults = Counter[str]()
        self._start(options.device)

    def hand_out(self) -> None:
        """Give the workers a job each in turn, while any has room."""
        while self.waiting:
            takers = [worker for worker in self.workers if self._has_room(worker)]
            if not takers:
                return
            min(takers, key=lambda worker: len(worker.jobs)).give(self.waiting.popleft())

    def collect(self, worker: Worker) -> Iterator[tuple[Job, Outcome]]:
        """Take a worker's answer, or replace the worker."""
        answer = worker.take()
        if answer is None:
            for job in worker.jobs:
                if job in self._suspects:
                    yield job, failure("its worker died twice, perhaps for lack of memory")
                else:
                    self.waiting.append(job)
            self._suspects.update(worker.jobs)
            yield from self._replace(worker, "it crashed")
            return

        job, outcome = answer
        if outcome.device_fault:  # Every later call in that process would fail too.
            self.waiting.extend(worker.jobs)
            yield from self._replace(worker, outcome.fields["error"])
            return
        worker.jobs.remove(job)
        if outcome.staged:
            self._faults[worker.device] = 0
        yield job, outcome

    def _replace(self, worker: Worker, reason: str) -> Iterator[tuple[Job, Outcome]]:
        worker.stop()
        self.workers.remove(worker)
        device = worker.device
        self._faults[device] += 1
        if device == "cpu" or self._faults[device] < _MOST_FAULTS:
            self.workers.append(Worker(replace(self._options, device=device), self._threads))
            return
        warnings.warn(f"{device} keeps failing, so it is no longer used: {reason}", stacklevel=1)
        if not self.workers and self._options.device is None:
            self._start("cpu")
        while not self.workers and self.waiting:
            yield self.waiting.popleft(), failure(reason)

    def _start(self, device: str | None) -> None:
        devices, self._threads = share_out(device, self._count, len(self.waiting))
        for each in devices:
            self.workers.append(Worker(replace(self._options, device=each), self._threads))

    def _has_room(self, worker: Worker) -> bool:
        jobs = [*worker.jobs, self.waiting[0]]
        if len(jobs) > 1 and self._suspects.intersection(jobs):
            return False
        # Small images are solved together. A CPU gains less from that than a GPU does.
        most = MOST_IN_HAND // 4 if worker.device == "cpu" else MOST_IN_HAND
        are_small = sum(self._sizes[job] for job in jobs) <= _BYTES_IN_HAND
        return len(jobs) <= (most if are_small else 2)


def _size(job: Job) -> int:
    try:
        return job.source.stat().st_size
    except OSError:  # The worker will say what is wrong with it.
        return 0
