"""Decodes the frames of a video file in order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, cast

import av

Stamp = tuple[int | None, int | None]  # A time and a duration, in ticks of the stream's clock.

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own drop a WebM's alpha.


class VideoDecoder:
    """An open file.

    Attributes:
        container, stream: PyAV's. The stream is the first of video.
        on_other_packet: It gets the packets of all other streams, as they pass.
        packet_stamps: Those of the video's packets that have been read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.packet_stamps: list[Stamp] = []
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
        if self._context is None:
            self._resources.close()
            raise ValueError("the video's codec is unknown.")
        self._demuxed = cast(Any, self.container).demux()
        tags = {key.lower(): value for key, value in self.stream.metadata.items()}
        if tags.get("alpha_mode") == "1" and self._context.name in _ALPHA_DECODERS:
            self._context = av.CodecContext.create(_ALPHA_DECODERS[self._context.name], "r")
        self._context.thread_type = "AUTO"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def ask_for_quantisers(self) -> None:
        """Have each frame say how coarsely it is stored, if the stream may be lossless."""
        if "vp9" in self._context.name or self._context.profile == "High 4:4:4 Predictive":
            self._context.options = {"export_side_data": "venc_params"}

    def packets(self) -> Iterator[Any]:
        """Yield the video's packets that have not been read yet."""
        for packet in self._demuxed:
            if packet.stream is not self.stream:
                self.on_other_packet(packet)
            elif packet.is_corrupt:
                raise ValueError("the video is damaged or cut short. Copy or download it again.")
            else:
                if packet.size and not packet.is_discard:
                    self.packet_stamps.append((packet.pts, packet.duration))
                yield packet

    def frames(self) -> Iterator[Any]:
        for packet in self.packets():
            try:
                yield from self._context.decode(packet)
            except av.FFmpegError as error:
                raise ValueError(f"{self.path} is damaged: {error.strerror}.") from error


def is_cover(stream: Any) -> bool:
    return av.stream.Disposition.attached_pic in stream.disposition
