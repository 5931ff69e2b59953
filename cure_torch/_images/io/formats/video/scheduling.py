"""Keeps an encoder from changing how the calling thread is scheduled."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def same_scheduling() -> Iterator[None]:
    """Restore the calling thread's scheduling policy afterwards.

    Under root, as in most containers, SVT-AV1 gives the thread that opens it real-time priority.
    Torch's threads would inherit that, and starve each other and the machine as they spin.
    """
    if not hasattr(os, "sched_getscheduler"):
        yield
        return
    policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        if os.sched_getscheduler(0) != policy:
            os.sched_setscheduler(0, policy, parameters)
