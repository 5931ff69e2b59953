"""A block is a part of a volume that is read, filled and written back in one go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.notices import Listener
from cure_torch._core.progress import Advance
from cure_torch._core.tensors import choose
from cure_torch._core.volume import Flags, Pixels, Values, Volume
from cure_torch._images.masks.mask import Mask
from cure_torch._images.masks.volume_mask import VolumeMask

# An image with fewer pixels than this is not cropped to its gaps, so that it can share a batch.
LARGE_IMAGE = 1 << 20

_SPARSE = 1 / 8  # Below this share of the pixels, copying by index beats a pass over all.


class Noise(NamedTuple):
    """The noise that is to be removed, with a row for each image, or one for all of a stack.

    levels: (B, C), its standard deviations.
    from_camera: For each row, whether it is a camera's coarse noise, and not white.
    """

    levels: Tensor
    from_camera: tuple[bool, ...]


class FoundNoise(NamedTuple):
    """What `noise="auto"` found in one image. The level is the mean over its channels."""

    level: float
    is_from_camera: bool


class Batch(NamedTuple):
    """Blocks of one shape on the device, as a method gets them.

    values: (B, C, H, W), without alpha.
    crop: The part to work on. The rest only tells the range of the values.
    noise: What is to be removed from the known values, if anything.
    limits: Each channel's lowest and highest value, if the blocks show only a part of the image.
    """

    values: Tensor
    mask: Mask[Tensor]
    crop: Box
    noise: Noise | None
    limits: tuple[Tensor, ...] | None

    @property
    def cropped_values(self) -> Tensor:
        return self.values[..., *self.crop]

    @property
    def cropped_mask(self) -> Mask[Tensor]:
        return self.mask[..., *self.crop].map(Tensor.contiguous)


class Filled(NamedTuple):
    """A method's result for the crop of a batch. Only its wanted entries have a meaning.

    std: The standard deviation of each value's error, if that was asked for.
    methods: For each image or frame, the names of the methods that filled its gaps.
    """

    values: Tensor
    std: Tensor | None = None
    methods: Sequence[set[str]] = ()

    def image(self, number: int) -> "Filled":
        """Return the result for one image of the batch."""
        one = slice(number, number + 1)
        return self.map(lambda values: values[one])._replace(methods=self.methods[one])

    def map(self, change: Callable[[Tensor], Tensor]) -> "Filled":
        std = None if self.std is None else change(self.std)
        return Filled(change(self.values), std, self.methods)


class Plannable(Protocol):
    """What the planner needs to know about a method. `Method` documents each attribute."""

    name: str
    spans_frames: bool
    shares_batches: bool
    blends_values: bool
    reads_locally: bool

    def margin(self, width: int) -> int: ...

    def __call__(self, batch: Batch, advance: Advance) -> Filled: ...


@dataclass(eq=False)
class Task:
    """A volume to fill, with its mask and its method.

    listener: The function that gets its warnings. With None they are ordinary Python warnings.
    std: A second output volume, of zeros, that gets the standard deviations if they are wanted.
    stop_after: For a stack that is filled in parts, stop once this many frames are finished.
    finished_frames: How many frames of a stack are finished.
    methods: The names of the methods that have run on it.
    found_noise: What `noise="auto"` has found in each of its images or blocks.
    seconds: The time spent on it. Images that are solved together share that time equally.
    """

    volume: Volume
    mask: VolumeMask
    method: Plannable
    listener: Listener | None = None
    std: Volume | None = None
    stop_after: float = math.inf
    finished_frames: int = 0
    methods: set[str] = field(default_factory=set)
    found_noise: list[FoundNoise] = field(default_factory=list)
    seconds: float = 0

    def finish(self, stop: int) -> None:
        """Let go of the frames before `stop`."""
        self.volume.finish(stop)
        self.mask.finish(stop)


class Block:
    """A range of a volume's frames within a box, with their values and their mask.

    Attributes:
        kept, core: The frames and the box that are written back. The rest is context.
        share: Its share of the task's work.
        limits: As in `Batch`.
    """

    def __init__(self, task: Task, frames: slice, box: Box) -> None:
        self.task, self.frames, self.box = task, frames, box
        self.kept, self.core = frames, box
        self.share = (frames.stop - frames.start) / task.volume.shape[0]
        self.limits: tuple[Pixels, ...] | None = None
        self.mask = task.mask.read(frames, box)
        self.values = task.volume.read(frames, box)

    def keep(self, frames: slice, core: Box, share: float) -> None:
        """Write back only these frames and this box. Gaps outside the box are left to others."""
        self.kept, self.core, self.share = frames, core, share
        if core != self.box:
            inside = np.zeros(self.box.shape, bool)
            inside[core.within(self.box)] = True
            self.mask = self.mask.only(inside)

    @cached_property
    def crop(self) -> Box:
        """The part that the method reads to fill the wanted entries."""
        whole, method = Box.whole(self.box.shape), self.task.method
        if whole.area <= LARGE_IMAGE and not method.spans_frames:
            return whole
        gaps = Box.around(self.mask.wanted) or whole
        crop = gaps.grown(method.margin(min(gaps.shape)), whole.shape)
        is_all_ignored = self.mask.missing[..., *crop].all((0, 2, 3)).any()
        return whole if is_all_ignored else crop

    def check_something_is_known(self) -> None:
        """Raise if an image or a channel has something to fill, but no known value."""
        axes = (0, 2, 3) if self.task.method.spans_frames else (2, 3)
        is_blank = self.mask.missing.all(axes, keepdims=True)
        for frame, channel, _, _ in np.argwhere(
            is_blank & self.mask.wanted.any(axes, keepdims=True)
        ):
            is_one_of_many = self.task.volume.shape[0] > 1 and 0 not in axes
            where = f" in image {self.frames.start + frame}" if is_one_of_many else ""
            if is_blank.shape[1] > 1:
                where += f" in channel {channel}"
            raise ValueError(
                f"There is no known pixel{where}: every pixel is masked or NaN. In the mask, "
                "non-zero means missing."
            )

    def store(self, filled: Filled) -> None:
        """Give the volume its wanted entries from the method's result for the crop."""
        task = self.task
        box = self.crop.moved(self.box.top, self.box.left).overlap(self.core)
        in_block = box.within(self.box)
        frames = slice(self.kept.start - self.frames.start, self.kept.stop - self.frames.start)
        mask = self.mask[frames, :, *in_block]
        filled = filled.map(lambda values: values[frames, :, *in_block.within(self.crop)])
        if task.std is not None and filled.std is not None:
            zeros = task.std.read(self.kept, box)
            task.std.write(self.kept, box, _merged(zeros, filled.std, mask.wanted), mask.wanted)
        if mask.gaps.any():
            task.methods.update(set().union(*filled.methods[frames]) or {task.method.name})
        values = _merged(self.values[frames, :, *in_block], filled.values, mask.wanted)
        task.mask.unmark(values, mask)
        task.volume.write(self.kept, box, values, mask.wanted)
        task.mask.mark_done(self.kept, box, mask.wanted)


def _merged(old: Values, new: Tensor, wanted: Flags) -> Values:
    """Return a copy of the old values, with the wanted ones new. Any alpha stays as it is."""
    if isinstance(old, Tensor):
        return choose(torch.from_numpy(wanted).to(old.device), new.to(old.device), old)
    result, values = old.copy(order="K"), new.cpu().numpy()
    colours = result[:, : values.shape[1]]
    if wanted.shape[1] == 1 and np.count_nonzero(wanted) < _SPARSE * wanted.size:
        frame, y, x = np.unravel_index(np.flatnonzero(wanted), wanted[:, 0].shape)
        colours[frame, :, y, x] = values[frame, :, y, x]
    else:
        np.copyto(colours, values, where=wanted)
    return result
