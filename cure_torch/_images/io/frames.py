"""The back end for files that are the frames of a stack. Only those in use are open."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import ArrayVolume, Flags, Meaning, Pixels, Volume, union
from cure_torch._images.io.image_file import ImageFile, LazyPages, check_alike
from cure_torch._images.io.losses import Loss
from cure_torch._images.io.page import Page
from cure_torch._images.io.registry import Format, format_of, suffix_of

_ONLY_FRAME = slice(0, 1)


class Frames(ImageFile, Volume):
    """A stack of files as one volume. Each file is opened by `open_file` when it is needed."""

    def __init__(self, paths: list[Path], open_file: Callable[[Path], ImageFile]) -> None:
        ImageFile.__init__(self, paths[0].parent)
        self._paths, self._open_file = paths, open_file
        self._outputs: tuple[Path, ...] = ()
        self._open: dict[int, ImageFile] = {}
        self._saved = 0
        self._metadata: dict[str, dict[int, Any]] = defaultdict(dict)
        with open_file(paths[0]) as file:
            self._first, self.grid = self._only_volume(file), file.grid
        first = self._first
        shape = len(paths), *first.shape[1:]
        Volume.__init__(self, shape=shape, dtype=first.dtype, meaning=first.meaning, is_stack=True)
        self.has_own_mask = first.has_own_mask
        self.pages = LazyPages(len(paths), self._read_page)
        self.positions = [{"page": number} for number in range(len(paths))]
        self.volumes = {self: range(len(paths))}
        self.resources.callback(self._close_files)

    def losses(self, target: Format) -> Iterable[Loss]:
        return ()  # Each file declares its own when it is opened.

    def edit(self, *outputs: Path) -> None:
        self._outputs = outputs
        self.keeps_values = not any(format_of(suffix_of(path)).is_lossy for path in outputs)

    def metadata(self) -> Metadata:
        """Return the metadata of the files that have been opened so far."""
        return dict(self._metadata)

    def save(self) -> None:
        self.finish(len(self._paths))

    def save_std(self, std_of: Mapping[Volume, Volume], *outputs: Path) -> None:
        std = std_of[self]
        for number, (path, output) in enumerate(zip(self._paths, outputs, strict=True)):
            with self._open_file(path) as file:
                volume = self._only_volume(file)
                meaning = Meaning(orientation=volume.meaning.orientation)
                frame = ArrayVolume.of(std.read_frame(number, std.whole)[None], meaning)
                file.save_std({volume: frame}, output)

    def read(self, frames: slice, box: Box) -> Pixels:
        numbers = range(frames.start, frames.stop)
        return np.stack([self._frame(number).read_frame(0, box) for number in numbers])

    def write(self, frames: slice, box: Box, values: Pixels, changed: Flags) -> None:
        for at, number in enumerate(range(frames.start, frames.stop)):
            self._frame(number).write(_ONLY_FRAME, box, values[at, None], changed[at, None])

    def invalid(self, frame: int, box: Box) -> Flags | None:
        volume = self._frame(frame)
        if volume.meaning.nodata in (None, self.meaning.nodata):
            return volume.invalid(0, box)
        nodata = np.reshape(volume.meaning.nodata, (-1, 1, 1))
        return union(volume.invalid(0, box), volume.read_frame(0, box)[: volume.channels] == nodata)

    def finish(self, stop: int) -> None:
        for number in range(self._saved, stop):
            self._frame(number)
            with self._open.pop(number) as file:
                if self._outputs:
                    file.save()
            self._saved = number + 1

    def _close_files(self) -> None:
        for file in self._open.values():
            file.resources.close()

    def _frame(self, number: int) -> Volume:
        if number not in self._open:
            file = self._open[number] = self._open_file(self._paths[number])
            check_alike(number, self._only_volume(file), self._first)
            for name, value in file.metadata().items():
                if value is not None:
                    self._metadata[name][number] = value
            if self._outputs:
                file.edit(self._outputs[number])
                self.declared_losses += set(file.declared_losses) - set(self.declared_losses)
        return next(iter(self._open[number].volumes))

    def _read_page(self, number: int) -> Page:
        with self._open_file(self._paths[number]) as file:
            return file.pages[0]

    @staticmethod
    def _only_volume(file: ImageFile) -> Volume:
        if len(file.pages) > 1:
            raise ValueError(
                f"{file.path} has {len(file.pages)} pages, so it is not one frame of a stack. "
                "Fill it separately."
            )
        return next(iter(file.volumes))
