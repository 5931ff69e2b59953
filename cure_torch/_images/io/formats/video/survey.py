"""A first pass over a video, which finds its frames, their times and how they are encoded."""

from collections import Counter, deque
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from cure_torch._core.read_back import Metadata, Roughly
from cure_torch._images.io.formats.video.decoder import Stamp, VideoDecoder, is_cover
from cure_torch._images.io.formats.video.frame import side_data
from cure_torch._images.io.page import check_size

_TAGS = ("title", "artist", "comment", "copyright", "description", "location", "creation_time")
_PRIMING_PACKETS = 3  # Containers differ in how many packets of sound they keep before the start.


class Survey(NamedTuple):
    """What a pass over a video has found.

    first: Its first frame.
    times: When each frame is shown, in seconds, and last when the final one ends.
    is_lossless: Its frames are stored exactly, though the codec may have a lossy mode too.
    """

    first: Any
    times: list[Fraction]
    is_lossless: bool
    metadata: Metadata


def survey(path: Path, max_pixels: int) -> Survey:
    packets = Counter[str]()
    with VideoDecoder(path) as decoder:
        check_size(decoder.stream.width * decoder.stream.height, max_pixels)
        decoder.on_other_packet = lambda packet: packets.update(
            [packet.stream.type] * bool(packet.size)
        )
        decoder.ask_for_quantisers()
        first = next(frames := decoder.frames(), None)
        if first is None:
            raise ValueError("the video has no frame.")
        is_lossless = _is_lossless(decoder, first)
        times = _times(_stamps(decoder, first, frames), decoder.stream)
        return Survey(first, times, is_lossless, _metadata(decoder, times, packets))


def _stamps(decoder: VideoDecoder, first: Any, later: Iterator[Any]) -> list[Stamp]:
    """Return the stamps of all frames. With most codecs, only decoding tells which there are."""
    if not decoder.stream.codec_context.codec.lossy:  # Each of its packets is one frame.
        deque(decoder.packets(), maxlen=0)
        return decoder.packet_stamps
    stamps = [(first.pts, first.duration)]
    for number, frame in enumerate(later, start=2):
        if (frame.width, frame.height) != (first.width, first.height):
            raise ValueError(
                f"frame {number} has another size than the first. Re-encode the video at one size."
            )
        stamps.append((frame.pts, frame.duration))
    return stamps


def _is_lossless(decoder: VideoDecoder, first: Any) -> bool:
    context = decoder.stream.codec_context
    if context.name == "hevc":  # x265 lists its settings in the stream.
        return b" lossless" in (context.extradata or b"") + side_data(first).get(
            "SEI_UNREGISTERED", b""
        )
    quantisers = [
        data.qp for kind, data in first.side_data.items() if kind.name == "VIDEO_ENC_PARAMS"
    ]
    return not context.codec.lossy or quantisers == [0]


def _times(stamps: list[Stamp], stream: Any) -> list[Fraction]:
    step = 1 / Fraction(stream.guessed_rate or 25)
    # An AVI stores the order of decoding, so the times of its frames may come out of order.
    ticks = sorted({tick for tick, _ in stamps if tick is not None})
    if len(ticks) < len(stamps):
        return [number * step for number in range(len(stamps) + 1)]
    times = [tick * stream.time_base for tick in ticks]
    return [*times, times[-1] + ((stamps[-1][1] or 0) * stream.time_base or step)]


def _metadata(decoder: VideoDecoder, times: list[Fraction], packets: Counter[str]) -> Metadata:
    container, stream = decoder.container, decoder.stream
    tags = {key.lower(): value for key, value in container.metadata.items()}
    frame_seconds = 1 / float(stream.guessed_rate or 25)
    aspect = stream.sample_aspect_ratio or 1
    moving = [video for video in container.streams.video if not is_cover(video)]
    return {
        "its duration": Roughly(float(times[-1] - times[0]), 1.5 * frame_seconds, "seconds"),
        "the aspect ratio of its pixels": Roughly(float(aspect), 0.02),
        "its number of video streams": str(len(moving)),
        "its sound": Roughly(packets["audio"], _PRIMING_PACKETS, "packets")
        if packets["audio"]
        else None,
        "its subtitles": bool(packets["subtitle"]) or None,
        "its chapters": [chapter["metadata"].get("title") for chapter in container.chapters()]
        or None,
        **{f"its {tag.replace('_', ' ')}": tags.get(tag) or None for tag in _TAGS},
    }
