"""The memory budget, from which the sizes of all blocks and tiles follow."""

from typing import TYPE_CHECKING

from cure_torch._core import hardware
from cure_torch._core.options import DEFAULT_MEMORY

if TYPE_CHECKING:
    import torch


class Budget:
    """The bytes that a solve may use.

    Attributes:
        needed: The bytes from which on a larger limit would not have changed any result so far.
    """

    def __init__(self, limit: int | None = None) -> None:
        self._is_given = limit is not None
        self.limit, self.needed = limit or DEFAULT_MEMORY, 0

    def fitting(self, bytes_each: int, count: int) -> int:
        """Return how many of `count` items fit in the budget. The answer may affect the result."""
        self.needed = max(self.needed, bytes_each * count)
        return min(self.limit // bytes_each, count)

    def pixels_at_once(self, pixel_bytes: int, device: "torch.device") -> int:
        """Return how many pixels a batch of tiles may hold. This never affects the result."""
        from cure_torch._core.device import spare_memory

        limit = self.limit if self._is_given else spare_memory(device) or self.limit
        return min(limit // pixel_bytes, _most_pixels(device))

    def holes_at_once(self, pixel_bytes: int, device: "torch.device") -> int:
        """Return how many pixels a batch of the windows around holes may hold.

        The other holes in a batch change a hole's random search. The CPU gains nothing from
        batching and promises identical results in any batch, so it takes one hole at a time.
        """
        return self.pixels_at_once(pixel_bytes, device) if hardware.is_accelerator(device) else 0


def entries_at_once(device: "torch.device") -> int:
    """Return the entries in a batch of small images. A GPU needs more to be kept busy."""
    return 1 << 26 if hardware.is_accelerator(device) else 1 << 22


def _most_pixels(device: "torch.device") -> int:
    """Return a limit that suits the CPU's cache, or the 32-bit indices of the GPU's kernels."""
    return 1 << 30 if hardware.is_accelerator(device) else 1 << 19
