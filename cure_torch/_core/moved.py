"""Keeps the pickles of earlier releases loading after the classes that they name have moved."""

import importlib
import sys
from types import ModuleType
from typing import Any

# Maps the name that a module had in a release to the name that it has now.
MOVED_MODULES = {
    "cure_torch._solver": "cure_torch._core.solver",
    "cure_torch._columns": "cure_torch._tables.columns",
    "cure_torch._columns.codes": "cure_torch._tables.columns.codes",
    "cure_torch._columns.encoder": "cure_torch._tables.columns.encoder",
    "cure_torch._labels": "cure_torch._points.labels",
    "cure_torch._labels.method": "cure_torch._points.labels.solve",
}


class _Alias(ModuleType):
    """Stands in for a module under its old name, and imports that module on first use."""

    # Python looks for this before it imports a module below this one.
    __path__: list[str] = []  # noqa: RUF012

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools probe every loaded module for such names.
            raise AttributeError(name)
        return getattr(importlib.import_module(MOVED_MODULES[self.__name__]), name)


def register_aliases() -> None:
    """Let `pickle` find the moved modules under their old names."""
    for name in MOVED_MODULES:
        sys.modules.setdefault(name, _Alias(name))
