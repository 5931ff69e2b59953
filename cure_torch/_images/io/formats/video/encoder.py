"""Writes a video like its source. The frames are re-encoded, and all other streams are copied."""

import errno
import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import av
from av.codec.codec import find_best_pix_fmt_of_list

from cure_torch._images.io.formats.video import settings
from cure_torch._images.io.formats.video.decoder import VideoDecoder, is_cover
from cure_torch._images.io.formats.video.frame import depth, display_matrix, has_alpha, side_data
from cure_torch._images.io.formats.video.scheduling import same_scheduling
from cure_torch._images.io.formats.video.survey import Survey
from cure_torch._images.io.losses import Loss

os.environ.setdefault("SVT_LOG", "1")  # The AV1 encoder would print its settings.

_COLOUR_FIELDS = ("colorspace", "color_range", "color_primaries", "color_trc")
_LIMITED, _FULL = 1, 2  # FFmpeg's ranges of values.
_BT709 = 1
_FINEST_MPEG4_CLOCK = 65535


class VideoEncoder:
    """Writes one video.

    Attributes:
        losses: All that it will lack, which is known before any frame is written.
        is_lossless: Whether it stores the source's frames exactly.
    """

    def __init__(self, path: Path, source: VideoDecoder, survey: Survey) -> None:
        self.losses: list[Loss] = []
        self._path, self._source, self._survey = path, source, survey
        self._first, self._count, self._last_tick = survey.first, 0, -math.inf
        self._durations: dict[int, int] = {}  # Those of the frames in the encoder, by their times.
        self._copies: dict[int, Any] = {}
        # In a relative path, FFmpeg would take what comes before a colon for a protocol.
        self._target: Any = av.open(str(path.absolute()), "w")
        self._target.metadata.update(source.container.metadata)
        self._target.set_chapters(source.container.chapters())
        with self._errors():
            for old in source.container.streams:
                new = self._add_video(old) if old is source.stream else self._add_copy(old)
                if new is not None:
                    new.metadata.update(old.metadata)
                    new.disposition = old.disposition.value

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(av.FFmpegError):  # After `flush` it is closed, and before it is not wanted.
            self._target.close()

    def copy(self, packet: Any) -> None:
        if packet.stream.index in self._copies and packet.size:
            packet.stream = self._copies[packet.stream.index]
            with self._errors():
                self._target.mux(packet)

    def encode(self, picture: Any) -> None:
        context = self._video.codec_context
        if picture.format.name != context.pix_fmt:
            ranges = {
                "src_color_range": picture.color_range,
                "dst_color_range": context.color_range,
            }
            spaces = {"dst_colorspace": "itu709"} if context.colorspace == _BT709 else {}
            picture = picture.reformat(format=context.pix_fmt, **ranges, **spaces)
        picture.pict_type = av.video.frame.PictureType.NONE  # The encoder chooses its key frames.
        start, end = (
            round(time / self._clock) for time in self._survey.times[self._count : self._count + 2]
        )
        # On a coarser clock than the source's, two frames may fall on one tick.
        picture.pts = self._last_tick = max(start, self._last_tick + 1)
        picture.time_base, self._count = self._clock, self._count + 1
        self._durations[picture.pts] = max(1, end - picture.pts)
        self._write(picture)

    def flush(self) -> None:
        self._write(None)
        with self._errors():
            self._target.close()

    def _write(self, picture: Any) -> None:
        with self._errors():
            for packet in self._video.encode(picture):
                packet.duration = self._durations.pop(packet.pts, packet.duration)
                self._target.mux(packet)

    def _add_video(self, old: Any) -> Any:
        before, first = old.codec_context, self._first
        rate = old.guessed_rate or old.average_rate or Fraction(25)
        codec = before.codec.canonical_name
        encoder = "libx264rgb" if codec == "h264" and first.format.is_rgb else codec
        new: Any = None
        if self._can_hold(old):
            with suppress(ValueError):
                new = self._target.add_stream(settings.ENCODERS.get(codec, encoder), rate)
        if new is None:
            new = self._target.add_stream(self._target.default_video_codec, rate)
            self.losses.append(Loss(f"its codec: {codec} becomes {new.codec_context.name}"))
        after = new.codec_context
        after.width, after.height, after.time_base = first.width, first.height, old.time_base
        if after.name == "mpeg4" and old.time_base.denominator > _FINEST_MPEG4_CLOCK:
            after.time_base = Fraction(1, 60_000)  # The usual rates all divide it.
        elif after.name in ("mpeg1video", "mpeg2video"):  # They know a few fixed rates only.
            after.time_base = 1 / rate
        new.time_base, after.thread_type = old.time_base, "AUTO"
        if self._path.suffix.lower() == ".avi":  # Its clock is its frame rate.
            new.time_base = after.time_base = 1 / rate
        self._clock = after.time_base
        if after.codec.canonical_name == codec and self._shares_tags(before.codec_tag):
            after.codec_tag = before.codec_tag
        if old.sample_aspect_ratio:
            after.sample_aspect_ratio = old.sample_aspect_ratio
        after.field_order = before.field_order
        after.options = settings.options_for(after.name, before, self._survey, float(rate))
        new.set_display_matrix(display_matrix(first))
        self._set_colours(after)
        self.losses += self._losses_of_video(after)
        is_exact = not after.codec.lossy or after.name in settings.LOSSLESS_MODES
        self.is_lossless = (
            self._survey.is_lossless and is_exact and after.pix_fmt == first.format.name
        )
        if self._survey.is_lossless and not self.is_lossless:
            self.losses.append(Loss("its exact known pixels, which this encoding changes slightly"))
        self._video = new
        return new

    def _shares_tags(self, tag: str) -> bool:
        """Return whether a codec tag means the same in both containers."""
        suffixes = {self._path.suffix.lower(), self._source.path.suffix.lower()}
        if tag in ("hvc1", "avc1"):
            return suffixes <= {".mp4", ".m4v", ".mov"}
        return len(suffixes) == 1 and tag.isprintable()

    def _set_colours(self, after: Any) -> None:
        first = self._first
        source_format = first.format.name
        formats = [supported.name for supported in after.codec.video_formats or ()] or [
            source_format
        ]
        if after.name in ("libx264", "libx265"):  # They cannot halve the colour of an odd side.
            formats = [name for name in formats if _divides(av.VideoFormat(name), first)]
        if after.name == "libvpx-vp9":  # It lists other formats with alpha, but refuses them.
            formats = [
                name
                for name in formats
                if name == "yuva420p" or not has_alpha(av.VideoFormat(name))
            ]
        alike = [
            name
            for name in (source_format, source_format.replace("yuvj", "yuv"))
            if name in formats
        ]
        best: Any = find_best_pix_fmt_of_list(formats, source_format, has_alpha(first.format))[0]
        after.pix_fmt = alike[0] if alike else best.name
        for name in _COLOUR_FIELDS:
            setattr(after, name, getattr(first, name))
        if first.format.is_rgb and not after.format.is_rgb:
            after.colorspace, after.color_range = _BT709, _LIMITED
        elif after.pix_fmt.startswith("yuvj"):
            after.color_range = _FULL

    def _losses_of_video(self, after: Any) -> Iterator[Loss]:
        before, data = self._first.format, side_data(self._first)
        if has_alpha(before) and not has_alpha(after.format):
            yield Loss("its alpha channel")
        if depth(after.format) < depth(before):
            yield Loss(f"its depth: {depth(before)} bits become {depth(after.format)}")
        if after.format.chroma_width(4) < before.chroma_width(4):
            yield Loss(f"its colour resolution: {before.name} becomes {after.pix_fmt}")
        is_by_frames = after.codec.lossy and after.name not in settings.INTERLACING
        if self._first.interlaced_frame and is_by_frames:
            yield Loss("its interlacing")
        if data.keys() & settings.STATIC_HDR and not settings.keeps_static_hdr(after.name):
            yield Loss("its HDR metadata on the mastering display")
        if any(name.startswith(("DOVI", "DYNAMIC_HDR")) for name in data):
            yield Loss("its dynamic HDR metadata, such as Dolby Vision")
        if data.keys() & {"SPHERICAL", "STEREO3D"}:
            yield Loss("its spherical or stereo metadata")
        if "DISPLAYMATRIX" in data and self._path.suffix.lower() == ".avi":
            yield Loss("its display matrix, which turns it")

    def _add_copy(self, old: Any) -> Any:
        if is_cover(old):
            self.losses.append(Loss("its cover picture, which may show the old pixels"))
            return None
        if old.type == "data" and old.name == "bin_data" and self._source.container.chapters():
            return None  # An MP4 keeps its chapters in such a stream, and they are written anew.
        if old.type == "data" or (old.type == "attachment" and self._path.suffix != ".mkv"):
            self.losses.append(Loss(f"a stream of {old.type}"))
            return None
        if not self._can_hold(old):
            self.losses.append(Loss(f"the {old.type} of this video ({old.name})", "a .mkv"))
            return None
        self._copies[old.index] = self._target.add_stream_from_template(old, opaque=True)
        return self._copies[old.index]

    def _can_hold(self, old: Any) -> bool:
        """Return whether the output's container takes a stream's codec.

        FFmpeg refuses some only when it writes the header, so that is tried in memory.
        """
        if self._path.suffix.lower() == self._source.path.suffix.lower() and old.type == "video":
            return True
        try:
            with av.open(io.BytesIO(), "w", format=self._target.format.name) as trial:
                trial.add_stream_from_template(old, opaque=True)
                trial.start_encoding()
        except (ValueError, av.FFmpegError):
            return False
        return True

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            with same_scheduling():
                yield
        except av.FFmpegError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise OSError(error.errno, error.strerror) from None
            raise ValueError(f"cannot re-encode {self._source.path}: {error.strerror}") from error


def _divides(pixel_format: Any, picture: Any) -> bool:
    """Return whether a picture's sides hold a whole number of a format's colour samples."""
    across, down = 4 // pixel_format.chroma_width(4), 4 // pixel_format.chroma_height(4)
    return bool(picture.width % across == 0 and picture.height % down == 0)
