"""Runs jobs on a Dask cluster, whose workers must see the files at the same paths."""

from collections.abc import Generator

from cure_torch._app.batch.job import Job, Outcome, failure
from cure_torch._app.batch.plan import group_jobs
from cure_torch._app.batch.work import run_jobs
from cure_torch._core.notices import describe
from cure_torch._core.options import Options

_CONNECT_SECONDS = 15
_GROUP = 8  # A cluster has many workers to keep busy, so its groups are small.


def run_on_cluster(
    jobs: list[Job], options: Options, address: str
) -> Generator[Outcome, None, None]:
    """Yield each job's outcome. Dask itself hands a dead worker's jobs to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install it with the cluster extra: pip install "
            "'cure-torch[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that the "
            "scheduler is running."
        ) from None
    with client:
        groups = group_jobs(jobs, _GROUP)
        pending = {client.submit(run_jobs, group, options, pure=False): group for group in groups}
        finished = as_completed(pending, loop=client.loop)
        for future in finished:
            group = pending.pop(future)
            try:
                outcomes = future.result()
            except Exception as error:
                outcomes = [failure(group[0], describe(error))] if len(group) == 1 else []
                for job in group if len(group) > 1 else ():  # Only the one at fault must fail.
                    alone = client.submit(run_jobs, [job], options, pure=False)
                    pending[alone] = [job]
                    finished.add(alone)
            future.release()  # Otherwise Dask would compute it again if its worker were lost.
            yield from outcomes
