"""The modules that users' pickles name, and that have moved since."""

import importlib
import sys
from types import ModuleType
from typing import Any

# For the name of each module in a release, its name now.
MOVED = {
    "cure_torch._solver": "cure_torch._core.solver",
}


class _Alias(ModuleType):
    """Stands for a module under its old name, and imports it on first use."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools probe every loaded module for such names.
            raise AttributeError(name)
        return getattr(importlib.import_module(MOVED[self.__name__]), name)


def register_aliases() -> None:
    """Let `pickle` find the moved modules."""
    for name in MOVED:
        sys.modules.setdefault(name, _Alias(name))
