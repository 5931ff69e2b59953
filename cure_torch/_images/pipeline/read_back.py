"""Checks a staged output against its input, by opening it as any other file is opened."""

import sys
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._core.read_back import (
    WrongOutputError,
    check_extent,
    reading_back,
    warn_of_differences,
)
from cure_torch._core.volume import Flags, Pixels, Volume
from cure_torch._images.io.image_file import ImageFile
from cure_torch._images.io.losses import PORTABLE_METADATA
from cure_torch._images.io.opening import open_image
from cure_torch._images.io.page import oriented
from cure_torch._images.io.registry import SUFFIXES, suffix_of
from cure_torch._images.masks.bits import Bits

_MASK_BYTES_IN_MEMORY = 8 << 20  # Beyond this, the compressed masks go to a temporary file.


class _Strip(NamedTuple):
    """The checksum of a strip's known values, and where its compressed mask is kept."""

    box: Box
    checksum: int
    planes: int
    start: int
    length: int


class ReadBack:
    """Records checksums of a file's known values before it is filled, and later checks its output.

    It holds neither the input nor the output in memory, unless their back ends do.
    """

    def __init__(self, image: ImageFile, sources: list[Path], outputs: list[Path]) -> None:
        self._image, self._outputs = image, outputs
        formats = [
            [SUFFIXES.get(suffix_of(path).lower()) for path in paths]
            for paths in (sources, outputs)
        ]
        self._is_converted, self._target = formats[0] != formats[1], formats[1][0]
        self._frames = image.original_frames()
        self._strips: dict[tuple[Volume, int], list[_Strip]] = {frame: [] for frame in self._frames}
        spool = SpooledTemporaryFile(_MASK_BYTES_IN_MEMORY, dir=str(outputs[0].parent))  # noqa: SIM115
        self._masks = image.resources.enter_context(spool)

    def record(self, volume: Volume, frame: int, wanted: Bits) -> None:
        """Take the checksums of a frame, whose `wanted` entries are about to change."""
        if not self._image.keeps_values or (volume, frame) not in self._strips:
            return
        for box in volume.strips():
            changing = volume.affected_by(wanted[box])
            packed = zlib.compress(np.packbits(changing).data, 1) if changing.any() else b""
            checksum = _checksum(volume.read_frame(frame, box), changing)
            strip = _Strip(box, checksum, len(changing), self._masks.tell(), len(packed))
            self._strips[volume, frame].append(strip)
            self._masks.write(packed)

    def check(self, options: Options) -> None:
        """Raise if the output has another extent or other known values. Warn of lost metadata."""
        options = replace(options, max_pixels=sys.maxsize)
        if self._is_converted:  # Only an .npy file does not say itself that it has pages.
            is_npy = self._target is SUFFIXES[".npy"]
            options = replace(options, stack=is_npy and len(self._frames) > 1)
        with reading_back(self._outputs[0]), open_image(self._outputs, options) as output:
            self._check_frames(output.original_frames())
            after = output.metadata()
        before = self._image.metadata()
        if self._is_converted:
            before = {name: before.get(name) for name in PORTABLE_METADATA}
        warn_of_differences(before, after, self._image.declared_losses)

    def _check_frames(self, frames: list[tuple[Volume, int]]) -> None:
        if self._is_converted and len(frames) > len(self._frames):  # Its bands have become pages.
            check_extent("number of values", _entries(self._frames), _entries(frames))
            return
        check_extent("number of frames", len(self._frames), len(frames))
        for number, ((source, frame), (volume, output_frame)) in enumerate(
            zip(self._frames, frames, strict=True), start=1
        ):
            check_extent("number of pixels", source.whole.area, volume.whole.area)
            for strip in () if volume.meaning.lossy else self._strips[source, frame]:
                changing = self._mask_of(strip)
                forms = _in_the_form_of(source, volume, output_frame, strip.box)
                if all(_checksum(values, changing) != strip.checksum for values in forms):
                    where = f" in frame {number}" if len(frames) > 1 else ""
                    raise WrongOutputError(f"known values have changed{where}")
            volume.finish(output_frame + 1)

    def _mask_of(self, strip: _Strip) -> Flags:
        shape = strip.planes, *strip.box.shape
        if not strip.length:
            return np.zeros(shape, bool)
        self._masks.seek(strip.start)
        packed = np.frombuffer(zlib.decompress(self._masks.read(strip.length)), np.uint8)
        return np.unpackbits(packed, count=strip.planes * strip.box.area).view(bool).reshape(shape)


def _checksum(values: Pixels, changing: Flags) -> int:
    """Return a checksum of (C, h, w) values, without those that are to change."""
    checksum = 0
    for channel, plane in enumerate(values):
        known = np.array(plane, plane.dtype.newbyteorder("="), order="C")
        if known.dtype.kind == "f":
            known[np.isnan(known)] = np.nan  # There are many kinds of NaN.
        has_own_plane = channel < len(changing) or len(changing) == 1  # An alpha has none.
        known[changing[channel % len(changing)] if has_own_plane else changing.any(0)] = 0
        checksum = zlib.crc32(known.data, checksum)
    return checksum


def _in_the_form_of(source: Volume, output: Volume, frame: int, box: Box) -> Iterator[Pixels]:
    """Yield a part of the output as the source would store it, in each way that it may have been
    converted: turned upright or not, and stretched to the full range or not.
    """
    for values in _orientations(source, output, frame, box):
        values = _with_channels_of(source, output, values)
        with np.errstate(invalid="ignore"):
            yield values.astype(source.dtype, copy=False)
        if source.meaning.peak != output.meaning.peak and source.dtype.kind in "bu":
            yield np.rint(values * (source.meaning.peak / output.meaning.peak)).astype(source.dtype)


def _orientations(source: Volume, output: Volume, frame: int, box: Box) -> Iterator[Pixels]:
    if source.shape[2:] == output.shape[2:]:
        yield output.read_frame(frame, box)
    if source.meaning.orientation != output.meaning.orientation:
        stored = np.moveaxis(output.read_frame(frame, output.whole), 0, 2)
        displayed = oriented(stored, output.meaning.orientation)
        turned_back = oriented(displayed, source.meaning.orientation, back=True)
        if turned_back.shape[:2] == source.shape[2:]:
            yield np.moveaxis(turned_back[box], 2, 0)


def _with_channels_of(source: Volume, output: Volume, values: Pixels) -> Pixels:
    """Undo what formats do to channels: grey becomes RGB, and an opaque alpha is left out."""
    if len(values) == source.shape[1]:
        return values
    opaque = np.full_like(values[:1], output.meaning.peak)
    alpha = values[-1:] if output.meaning.alpha else opaque
    return np.concatenate([values[: source.channels], alpha[: source.meaning.alpha]])


def _entries(frames: list[tuple[Volume, int]]) -> int:
    return sum(volume.shape[1] * volume.whole.area for volume, _ in frames)
