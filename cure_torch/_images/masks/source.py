"""The interface of a mask source, which is anything that marks entries of a volume."""

from abc import ABC, abstractmethod
from pathlib import Path

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags, Values, Volume
from cure_torch._images.masks.annotations.annotation import Annotation
from cure_torch._images.masks.mask import Mask

# What `--mask` holds for a file, or for each of the files of a stack.
Marking = Path | Annotation | list[Path | Annotation]


def each_of(mask: Marking | None) -> list[Path | Annotation]:
    return mask if isinstance(mask, list) else [mask] if mask else []


class MaskSource(ABC):
    """Marks the missing entries. One source serves all the volumes of a file."""

    @abstractmethod
    def marks(self, volume: Volume, frame: int, box: Box) -> Flags | None:
        """Return what it marks in a box of a frame: (1, h, w), (C, h, w), or None for nothing."""

    def can_mark(self, volume: Volume) -> bool:
        """Return whether this source has any information about a volume."""
        return True

    def unused(self) -> list[str]:
        """After the fill, return a sentence for each of its shapes that has marked nothing."""
        return []

    def unmark(self, volume: Volume, values: Values, mask: Mask[Flags]) -> None:  # noqa: B027
        """Adjust filled (T, C, h, w) values in place, so that this source would not mark them
        again.
        """
