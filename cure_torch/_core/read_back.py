"""The verdict on an output that has been read back before it is published.

Images and tables both end here. Other differences than those declared beforehand get a warning,
and a changed extent or a changed known value stops the output.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cure_torch._core.notices import describe, listening, warn

# What a file says about itself. Each key is a phrase that follows "The output lacks".
Metadata = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Roughly:
    """A number in the metadata that formats round. It equals any other within its `slack`."""

    value: float
    slack: float
    unit: str = ""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Roughly) and abs(other.value - self.value) <= self.slack

    def __str__(self) -> str:
        return f"{self.value:.4g} {self.unit}".strip()


class WrongOutputError(ValueError):
    """The output does not hold what it should."""


@contextmanager
def reading_back(output: Path) -> Iterator[None]:
    """Turn any failure to read an output as intended into an error that says what to do."""
    try:
        with listening(lambda _: None):  # The reader has made its remarks on the input already.
            yield
    except ValueError as error:
        reason = (
            str(error)
            if isinstance(error, WrongOutputError)
            else f"it is unreadable ({describe(error)})"
        )
        raise ValueError(
            f"{output.name} was not written, because a check of it found that {reason}. The input "
            "is unchanged. Please try another output format, and report this as a bug."
        ) from error


def check_extent(what: str, expected: object, found: object) -> None:
    if found != expected:
        raise WrongOutputError(f"its {what} is {found} instead of {expected}")


def warn_of_differences(before: Metadata, after: Metadata, declared: Iterable[str] = ()) -> None:
    """Name all metadata of the input that the output lacks or has changed.

    declared: The losses that have been announced already. Each begins with the key that it covers.
    """
    declared = list(declared)
    for name, value in before.items():
        if value is None or any(loss.startswith(name) for loss in declared):
            continue
        if after.get(name) is None:
            warn(f"The output lacks {name}.")
        elif after[name] != value:
            is_short = isinstance(value, str | Roughly) and len(f"{value}{after[name]}") < 60
            change = f": {value} has become {after[name]}" if is_short else ""
            warn(f"The output differs from the input in {name}{change}.")
