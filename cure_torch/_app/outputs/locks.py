"""Locks on folders, which tell a live run from one that was killed."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def locking(folder: Path) -> Iterator[bool]:
    """Hold a folder's lock, and yield False if another run has it. Without locks, yield True."""
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    handle, is_ours = os.open(folder, os.O_RDONLY), True
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            is_ours = False
        except OSError:
            pass  # Some network file systems have no locks.
        yield is_ours
    finally:
        os.close(handle)
