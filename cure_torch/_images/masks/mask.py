"""The state of each entry, in the one form that every part of the pipeline uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Planes = TypeVar("Planes", bound=Any)  # Flags as an array, a tensor or `Bits`.
Other = TypeVar("Other", bound=Any)


@dataclass(frozen=True)
class Mask(Generic[Planes]):
    """Two flags for each entry. Channels that agree may share one plane of each.

    missing: Its value must not be used.
    wanted: It is to get a new value.

                      missing    not missing
        wanted        a gap      known, and to be freed of noise
        not wanted    ignored    known, or done
    """

    missing: Planes
    wanted: Planes

    @property
    def gaps(self) -> Any:
        return self.missing & self.wanted

    @property
    def ignored(self) -> Any:
        return self.missing & ~self.wanted

    def __getitem__(self, index: Any) -> "Mask[Any]":
        return Mask(self.missing[index], self.wanted[index])

    def map(self, change: Callable[[Planes], Other]) -> "Mask[Other]":
        return Mask(change(self.missing), change(self.wanted))

    def after(self, done: Any) -> "Mask[Any]":
        """Return the mask that is left once these entries have their values."""
        return Mask(self.missing & ~done, self.wanted & ~done)

    def only(self, chosen: Any) -> "Mask[Any]":
        """Return the mask with nothing wanted but among these entries."""
        return Mask(self.missing, self.wanted & chosen)
