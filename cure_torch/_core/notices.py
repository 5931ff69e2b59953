"""How warnings and errors reach the user."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]

# Unlike `warnings.catch_warnings`, this is kept apart for each thread.
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Send a warning to the listener, or else issue one that points at the user's own call."""
    if listener := _listener.get():
        listener(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("cure_torch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send this thread's warnings to a listener. With None, their destination does not change."""
    token = _listener.set(listener or _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


def silence() -> AbstractContextManager[None]:
    """Drop this thread's warnings, for work whose findings a later pass will report."""
    return listening(lambda _: None)


def describe(error: BaseException) -> str:
    """Return an error as one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError | TypeError) else f"{type(error).__name__}: {text}"
