"""A volume of floats in a temporary file, for an output that may be larger than the memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags, Meaning, Pixels, Volume


@dataclass(kw_only=True, eq=False)
class ScratchVolume(Volume):
    """A float32 volume that reads as zero wherever nothing has been written.

    It uses plain reads and writes. With a memory map, a full disk would kill the process.
    """

    file: BinaryIO

    @classmethod
    def like(cls, volume: Volume, file: BinaryIO) -> "ScratchVolume":
        """Return a volume with the frames, the size and the channels of another, but no alpha."""
        shape = volume.shape[0], volume.channels, *volume.shape[2:]
        meaning = Meaning(orientation=volume.meaning.orientation)
        return cls(shape=shape, dtype=np.dtype(np.float32), meaning=meaning, file=file)

    def read(self, frames: slice, box: Box) -> Pixels:
        values = np.zeros((frames.stop - frames.start, self.channels, *box.shape), self.dtype)
        for run in self._seek_runs(values, frames, box):
            content = self.file.read(run.nbytes)  # The file ends at the last value written.
            run[: len(content) // run.itemsize] = np.frombuffer(content, self.dtype)
        return values

    def write(self, frames: slice, box: Box, values: Pixels, changed: Flags) -> None:
        for run in self._seek_runs(np.ascontiguousarray(values, self.dtype), frames, box):
            self.file.write(run.tobytes())

    def _seek_runs(self, values: Pixels, frames: slice, box: Box) -> Iterator[Pixels]:
        """Yield each run of values that is contiguous in the file, after seeking to its start."""
        is_full_width = box.shape[1] == self.shape[3]
        runs = values.reshape(*values.shape[:2], 1, -1) if is_full_width else values
        for frame, channel, row in np.ndindex(runs.shape[:3]):
            first = frames.start + frame, channel, box.top + row, box.left
            self.file.seek(int(np.ravel_multi_index(first, self.shape)) * self.dtype.itemsize)
            yield runs[frame, channel, row]
