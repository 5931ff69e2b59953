"""The same jobs on a Dask cluster, whose workers must see the files at the same paths."""

from collections.abc import Generator

from cure_torch._batch.task import Outcome, failure, run_job
from cure_torch._core.notices import describe
from cure_torch._image_files.options import Job, Options

_CONNECT_SECONDS = 15


def run_on_cluster(
    jobs: list[Job], options: Options, address: str
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome. Dask itself hands a dead worker's jobs to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError("--scheduler needs Dask: install the cluster extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        pending = {client.submit(run_job, job, options, pure=False): job for job in jobs}
        for future in as_completed(pending, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(describe(error))
            job = pending.pop(future)
            future.release()  # Else the loss of its worker would make Dask compute it again.
            yield job, outcome
