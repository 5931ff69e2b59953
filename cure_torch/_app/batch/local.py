"""Runs jobs in worker processes on this machine: one for each GPU or share of the cores."""

from collections import Counter, deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from multiprocessing.connection import wait

from cure_torch._app.batch.job import Job, Outcome, failure
from cure_torch._app.batch.plan import group_jobs
from cure_torch._app.batch.worker import Worker
from cure_torch._core.notices import warn
from cure_torch._core.options import Options

_MOST_BY_DEFAULT = 8  # Each worker costs some 0.6 GiB before it starts.
_CPU_GROUP, _GPU_GROUP = 16, 64  # A GPU gains more from solving small images together.
_MOST_FAULTS = 3  # A GPU is retired after so many faults with no success in between.


def run_locally(
    jobs: list[Job], options: Options, workers: int | None
) -> Generator[Outcome, None, None]:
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
    """Return the device of each worker, and the threads of each. They share the cores.

    The GPUs are not tried here, since that would hold memory on each. Their workers try them.
    """
    import torch

    from cure_torch._core.device import candidate_devices

    devices, cores = (
        [str(candidate) for candidate in candidate_devices(device)],
        torch.get_num_threads(),
    )
    usual = _MOST_BY_DEFAULT if devices == ["cpu"] else len(devices)
    count = max(1, min(workers or usual, max(cores, len(devices)), jobs))
    return [devices[i % len(devices)] for i in range(count)], max(1, cores // count)


class _Pool:
    """The workers, and the groups of jobs that wait for them."""

    def __init__(self, jobs: list[Job], options: Options, count: int | None) -> None:
        self.workers: list[Worker] = []
        self._options, self._count = options, count
        self._suspects: set[Job] = set()  # The jobs that a worker had when it died.
        self._faults = Counter[str]()
        self._start(options.device, len(jobs))
        most = _CPU_GROUP if self.workers[0].device == "cpu" else _GPU_GROUP
        self.waiting = deque(group_jobs(jobs, min(most, -(-len(jobs) // len(self.workers)))))

    def hand_out(self) -> None:
        """Give the workers a group each in turn, while any has room."""
        while self.waiting:
            takers = [worker for worker in self.workers if self._has_room(worker)]
            if not takers:
                return
            min(takers, key=lambda worker: len(worker.jobs)).give(self.waiting.popleft())

    def collect(self, worker: Worker) -> Iterator[Outcome]:
        """Take a worker's answer, or replace the worker."""
        outcome = worker.take()
        if outcome is None:
            for job in worker.jobs:
                if job in self._suspects:
                    yield failure(
                        job,
                        (
                            "Its worker died twice, perhaps for lack of memory. Try fewer "
                            "--workers or a lower --max-memory."
                        ),
                    )
                else:
                    self.waiting.append([job])
            self._suspects.update(worker.jobs)
            yield from self._replace(worker, "it crashed")
        elif outcome.device_fault:  # Every later call in that process would fail too.
            self.waiting.extend([job] for job in worker.jobs)
            yield from self._replace(worker, outcome.fields["error"])
        else:
            worker.jobs.remove(outcome.job)
            if outcome.staged:
                self._faults[worker.device] = 0
            yield outcome

    def _replace(self, worker: Worker, reason: str) -> Iterator[Outcome]:
        worker.stop()
        self.workers.remove(worker)
        device = worker.device
        self._faults[device] += 1
        if device == "cpu" or self._faults[device] < _MOST_FAULTS:
            self.workers.append(Worker(replace(self._options, device=device), self._threads))
            return
        warn(f"{device} keeps failing, so it is no longer used. The last failure was: {reason}")
        if not self.workers and self._options.device is None:
            self._start("cpu", len(self.waiting))
        while not self.workers and self.waiting:
            yield from (failure(job, reason) for job in self.waiting.popleft())

    def _start(self, device: str | None, jobs: int) -> None:
        devices, self._threads = share_out(device, self._count, jobs)
        for worker_device in devices:
            self.workers.append(Worker(replace(self._options, device=worker_device), self._threads))

    def _has_room(self, worker: Worker) -> bool:
        """Return whether a worker can take the next group of jobs.

        A worker holds about two groups, so that it never waits. A job that may have killed a worker
        runs alone.
        """
        group = self.waiting[0]
        if self._suspects.intersection([*worker.jobs, *group]):
            return not worker.jobs
        return len(worker.jobs) <= len(group)
