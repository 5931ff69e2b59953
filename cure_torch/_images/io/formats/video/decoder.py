"""Decodes the frames of a video file in order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import av

from cure_torch._images.io.page import check_size

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own drop a WebM's alpha.


class VideoDecoder:
    """An open file.

    Attributes:
        container, stream: PyAV's. The stream is the first of video.
        on_other_packet: It gets the packets of all other streams, as they pass.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.on_other_packet: Callable[[Any], None] = lambda packet: None
        with ExitStack() as resources:
            file = resources.enter_context(path.open("rb"))
            # A file that is really a playlist must not reach out to what it names.
            closed = {"protocol_whitelist": "none"}
            self.container: Any = av.open(file, container_options=closed, metadata_errors="replace")
            resources.enter_context(self.container)
            moving = [stream for stream in self.container.streams.video if not is_cover(stream)]
            if not moving:
                raise ValueError("the file holds no video stream.")
            self._resources = resources.pop_all()
        self.stream = moving[0]
        self._context: Any = self.stream.codec_context
        self.is_lossy = bool(self._context.codec.lossy)
        tags = {key.lower(): value for key, value in self.stream.metadata.items()}
        if tags.get("alpha_mode") == "1" and self._context.name in _ALPHA_DECODERS:
            self._context = av.CodecContext.create(_ALPHA_DECODERS[self._context.name], "r")
        self._context.thread_type = "AUTO"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def frames(self) -> Iterator[Any]:
        for packet in self.container.demux():
            if packet.stream is not self.stream:
                self.on_other_packet(packet)
            elif packet.is_corrupt:
                raise ValueError("the video is damaged or cut short. Copy or download it again.")
            else:
                yield from self._context.decode(packet)

    def survey(self, max_pixels: int) -> tuple[Any, list[float]]:
        """Return the first frame and the times of all. Only decoding them tells their number."""
        check_size(self.stream.width * self.stream.height, max_pixels)
        first, times = None, []
        rate = self.stream.guessed_rate or 25
        for number, frame in enumerate(self.frames()):
            first = first or frame
            if (frame.width, frame.height) != (first.width, first.height):
                raise ValueError(
                    f"frame {number + 1} has another size than the first. Re-encode the video at "
                    "one size."
                )
            is_timed = frame.pts is not None and first.pts is not None
            times.append(float(frame.time - first.time if is_timed else number / rate))
        if first is None:
            raise ValueError("the video has no frame.")
        return first, times


def is_cover(stream: Any) -> bool:
    return av.stream.Disposition.attached_pic in stream.disposition
