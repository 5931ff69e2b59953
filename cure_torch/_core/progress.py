"""Progress bars on standard error, and the timing of work."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]


@contextmanager
def progress_bar(title: str, total: float, shown: bool) -> Iterator[Advance]:
    """Yield a function that moves the bar on. The bar shows the time left."""
    if not shown:
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda amount: bar.advance(task, amount)
        bar.update(task, completed=total)


def share_of(advance: Advance, share: float) -> Advance:
    """Return the progress function for a part of the work, whose own reports add up to 1."""
    return lambda amount: advance(share * amount)


def announce_compiling() -> None:
    """Say so when the kernels are compiled, since the wait would look like a hang."""
    logger = logging.getLogger("cure_kernels")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Notice()]


class _Notice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"cure: {record.getMessage()}", file=sys.stderr)


class Stopwatch:
    """Measures wall-clock time in laps. The first lap starts when it is made."""

    def __init__(self) -> None:
        self._start = time.perf_counter()

    def lap(self) -> float:
        """Return the seconds since the previous lap ended."""
        previous, self._start = self._start, time.perf_counter()
        return self._start - previous
