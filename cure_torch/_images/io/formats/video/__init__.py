"""The back end for video. Frames are decoded as they are asked for, and encoded once finished."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Flags, Pixels, Volume
from cure_torch._images.io.formats.video.decoder import VideoDecoder, is_cover
from cure_torch._images.io.formats.video.encoder import VideoEncoder
from cure_torch._images.io.formats.video.frame import Frame, is_subsampled
from cure_torch._images.io.formats.video.survey import survey
from cure_torch._images.io.image_file import ImageFile, LazyPages
from cure_torch._images.io.losses import Loss
from cure_torch._images.io.page import Page
from cure_torch._images.io.registry import VIDEO, Format, is_video

_COLOUR_REACH = 16  # Resampling the colour of a pixel changes none that lies further away.


def open_file(path: Path, options: Options) -> ImageFile:
    return Video(path, options.max_pixels)


class Video(ImageFile, Volume):
    """A video file, whose first video stream is the volume."""

    def __init__(self, path: Path, max_pixels: int) -> None:
        ImageFile.__init__(self, path)
        self._survey = found = survey(path, max_pixels)
        self._encoder: VideoEncoder | None = None
        self.times = [float(time - found.times[0]) for time in found.times[:-1]]
        first, count = Frame(found.first), len(self.times)
        shape = count, *first.shape
        Volume.__init__(self, shape=shape, dtype=first.dtype, meaning=first.meaning, is_stack=True)
        self.volumes = {self: range(count)}
        self.positions = [{"page": number} for number in range(count)]
        self.pages = LazyPages(count, self._read_page)
        self._start()

    def losses(self, target: Format) -> Iterable[Loss]:
        return ()  # They depend on the container, so the encoder declares them.

    def metadata(self) -> Metadata:
        return self._survey.metadata

    def unused(self) -> list[str]:
        streams = self._decoder.container.streams.video
        return [
            f"Only the first video stream is filled. Stream {stream.index} is copied as it is, so "
            "it may still show what was removed."
            for stream in streams
            if stream is not self._decoder.stream and not is_cover(stream)
        ]

    def affected_by(self, changed: Flags) -> Flags:
        """Where colour is stored at a lower resolution, a pixel shares it with its neighbours."""
        if not is_subsampled(self._survey.first.format) or not (box := Box.around(changed)):
            return changed
        from scipy.ndimage import maximum_filter

        box, affected = box.grown(_COLOUR_REACH, self.shape), np.zeros_like(changed[:1])
        affected[0][box] = maximum_filter(changed[:, *box].any(0), 2 * _COLOUR_REACH + 1)
        return affected

    def edit(self, *outputs: Path) -> None:
        if not is_video(outputs[0]):
            raise ValueError(
                f"A video must be written as one of {', '.join(VIDEO.suffixes)}. Change the "
                f"extension of {outputs[0].name}."
            )
        super().edit(*outputs)
        self._encoder = self.resources.enter_context(
            VideoEncoder(self.output, self._decoder, self._survey)
        )
        self._decoder.on_other_packet = self._encoder.copy
        self.declare(self._encoder.losses, self.output.suffix)
        self.keeps_values = self._encoder.is_lossless

    def save(self) -> None:
        assert self._encoder is not None
        self.finish(self.shape[0])
        next(self._decoded, None)  # The sound may go on after the last frame.
        self._encoder.flush()

    def read(self, frames: slice, box: Box) -> Pixels:
        return np.stack([self._frame(n).read(box) for n in range(frames.start, frames.stop)])

    def write(self, frames: slice, box: Box, values: Pixels, changed: Flags) -> None:
        for number, frame_values in enumerate(values, start=frames.start):
            self._frame(number).write(box, frame_values)

    def finish(self, stop: int) -> None:
        # Without an output, frames that were never asked for need not be decoded.
        while self._finished < stop and (self._encoder or self._pending):
            if self._encoder:
                self._encoder.encode(self._frame(self._finished).finished())
            self._drop_one()

    def _start(self) -> None:
        self._decoder = self.resources.enter_context(VideoDecoder(self.path))
        self._decoded = self._decoder.frames()
        self._pending: list[Frame] = []
        self._finished = 0

    def _frame(self, number: int) -> Frame:
        while self._finished + len(self._pending) <= number:
            picture = next(self._decoded, None)
            if picture is None or (picture.height, picture.width) != self.shape[2:]:
                raise ValueError(f"{self.path} is damaged at frame {number + 1}.")
            self._pending.append(Frame(picture))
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
        return self._frame(number).as_page(lossy=not self._survey.is_lossless)
