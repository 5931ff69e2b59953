"""The back end for video. Frames are decoded as they are asked for, and encoded once finished."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Pixels, Volume
from cure_torch._images.io.formats.video.decoder import VideoDecoder
from cure_torch._images.io.formats.video.encoder import VideoEncoder
from cure_torch._images.io.formats.video.frame import Frame
from cure_torch._images.io.image_file import ImageFile, LazyPages
from cure_torch._images.io.losses import Loss, announce
from cure_torch._images.io.page import Page
from cure_torch._images.io.registry import VIDEO, Format, is_video


def open_file(path: Path, options: Options) -> ImageFile:
    return Video(path, options.max_pixels)


class Video(ImageFile, Volume):
    """A video file, whose first video stream is the volume."""

    def __init__(self, path: Path, max_pixels: int) -> None:
        ImageFile.__init__(self, path)
        with VideoDecoder(path) as decoder:
            self._first, self.times = decoder.survey(max_pixels)
        first, count = Frame(self._first), len(self.times)
        shape = count, *first.shape
        Volume.__init__(self, shape=shape, dtype=first.dtype, meaning=first.meaning, is_stack=True)
        self.volumes = {self: range(count)}
        self.positions = [{"page": number} for number in range(count)]
        self.pages = LazyPages(count, self._read_page)
        self._start()

    def losses(self, target: Format) -> Iterable[Loss]:
        return ()  # They depend on the container, so the encoder declares them.

    def edit(self, *outputs: Path) -> None:
        if not is_video(outputs[0]):
            raise ValueError(
                f"A video must be written as one of {', '.join(VIDEO.suffixes)}. Change the "
                f"extension of {outputs[0].name}."
            )
        super().edit(*outputs)
        self._encoder = self.resources.enter_context(
            VideoEncoder(self.output, self._decoder, self._first)
        )
        self._decoder.on_other_packet = self._encoder.copy
        announce(self._encoder.losses, self.output.suffix)

    def save(self) -> None:
        self.finish(self.shape[0])
        next(self._decoded, None)  # The sound may go on after the last frame.
        self._encoder.flush()

    def read(self, frames: slice, box: Box) -> Pixels:
        return np.stack([self._frame(n).read(box) for n in range(frames.start, frames.stop)])

    def write(self, frames: slice, box: Box, values: Pixels, changed: Flags) -> None:
        for number, frame_values in enumerate(values, start=frames.start):
            self._frame(number).write(box, frame_values)

    def finish(self, stop: int) -> None:
        while self._finished < stop:
            self._encoder.encode(self._frame(self._finished).picture)
            self._drop_one()

    def _start(self) -> None:
        self._decoder = self.resources.enter_context(VideoDecoder(self.path))
        self._decoded = self._decoder.frames()
        self._pending: list[Frame] = []
        self._finished = 0

    def _frame(self, number: int) -> Frame:
        while self._finished + len(self._pending) <= number:
            self._pending.append(Frame(next(self._decoded)))
        return self._pending[number - self._finished]

    def _drop_one(self) -> None:
        self._frame(self._finished)
        del self._pending[0]
        self._finished += 1

    def _read_page(self, number: int) -> Page:
        if number < self._finished:
            self._start()
        while self._finished < number:
            self._drop_one()
        return self._frame(number).as_page(lossy=self._decoder.is_lossy)
