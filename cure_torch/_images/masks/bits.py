"""Boolean planes packed at one bit an entry, so that the mask of a huge raster fits in memory."""

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags

COARSE = 8  # The pixels in a byte.


class Bits:
    """(C, H, W) flags that are read and written by box."""

    def __init__(self, channels: int, height: int, width: int) -> None:
        self.shape = channels, height, width
        self._bytes = np.zeros((channels, height, -(-width // 8)), np.uint8)

    def __getitem__(self, box: Box) -> Flags:
        stored, inner = self._locate(box)
        return np.unpackbits(stored, axis=2)[..., inner].view(bool)

    def __setitem__(self, box: Box, flags: Flags) -> None:
        stored, inner = self._locate(box)
        planes = np.unpackbits(stored, axis=2)
        planes[..., inner] = flags
        stored[...] = np.packbits(planes, axis=2)

    def __and__(self, other: "Bits") -> "Bits":
        both = Bits(*self.shape)
        both._bytes = self._bytes & other._bytes
        return both

    def repeated(self, channels: int) -> "Bits":
        """Return this one plane once for each channel."""
        planes = Bits(channels, *self.shape[1:])
        planes._bytes[:] = self._bytes
        return planes

    def any(self) -> bool:
        return bool(self._bytes.any())

    def full_planes(self) -> Flags:
        """Return, for each plane, whether all of it is true."""
        counts = np.bitwise_count(self._bytes).sum((1, 2), dtype=np.int64)
        return np.asarray(counts == self.shape[1] * self.shape[2])

    def clear_planes(self, which: Flags) -> None:
        self._bytes[which] = 0

    def coarse(self) -> Flags:
        """Return, for each square of `COARSE` pixels a side, whether any plane is true in it."""
        rows = np.bitwise_or.reduce(self._bytes)
        return np.asarray(np.bitwise_or.reduceat(rows, np.arange(0, len(rows), COARSE)) > 0)

    def count_pixels(self) -> int:
        """Count the pixels that are true in any plane."""
        return int(np.bitwise_count(np.bitwise_or.reduce(self._bytes)).sum(dtype=np.int64))

    def _locate(self, box: Box) -> tuple[np.ndarray, slice]:
        """Return the bytes that hold a box, and its columns within them."""
        first = box.left // 8
        stored = self._bytes[:, box.rows, first : -(-box.columns.stop // 8)]
        return stored, box.moved(0, -8 * first).columns
