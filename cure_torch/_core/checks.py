"""Checks of arguments. Only public functions call them, and inner code trusts its types."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def check_integer(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")


def check_number(name: str, value: Any, *, zero: bool = False) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        allowed = "zero or positive" if zero else "positive"
        raise ValueError(f"{name} must be {allowed} and finite, got {value}")


def check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        found = type(value).__name__ if hasattr(value, "shape") else repr(value)
        raise TypeError(f"{name} must be a {kind.__name__}, got {found}")
