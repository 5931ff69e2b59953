"""Fills a Dask array lazily, with the result that the loaded array would get.

The planner fills a stack in runs of frames, each of which starts from the end of the one before.
So a lazy stack becomes a chain of Dask tasks. Each lets the planner go on for some frames, and
hands what it has finished to the next.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Pixels, Volume
from cure_torch._images.io.containers import is_a, open_lazy_array, std_dtype
from cure_torch._images.io.dimensions import units_of
from cure_torch._images.io.layout import ChannelAxis
from cure_torch._images.masks.sources.given import flags_like
from cure_torch._images.masks.sources.never_known import NeverKnown, warn_of_never_known
from cure_torch._images.masks.volume_mask import report_blank_planes
from cure_torch._images.methods.registry import method_for
from cure_torch._images.pipeline.arrays import options_for, task_for
from cure_torch._images.pipeline.run import run
from cure_torch._images.planner.budget import Budget
from cure_torch._images.planner.stacks import FRAMES_BEHIND, MOST_FRAMES

MakeVolume = Callable[[Pixels], Volume]  # It wraps (T, C, H, W) values, and fills them in place.

_CHUNK_FRAMES = 24
# A task reads this many chunks beyond its own. A run that starts in its own chunk ends within
# them, unless it has to reach across more than 36 wholly missing frames in a row.
_CHUNKS_AHEAD = -(-2 * MOST_FRAMES // _CHUNK_FRAMES)


class _Progress(NamedTuple):
    """The finished frames that one task hands to the next.

    first: The number of the first of them in the whole stack.
    values, std: Their filled values, and their standard deviations if those are wanted.
    """

    first: int
    values: Pixels
    std: Pixels | None

    @property
    def stop(self) -> int:
        return self.first + len(self.values)

    def followed_by(self, later: "_Progress", first: int) -> "_Progress":
        """Return these frames from number `first` on, and then the later ones."""
        kept = slice(first - self.first, None)
        values = np.concatenate([self.values[kept], later.values])
        if self.std is None or later.std is None:
            return _Progress(first, values, None)
        return _Progress(first, values, np.concatenate([self.std[kept], later.std]))


def is_lazy(image: Any) -> bool:
    return is_a(image, "xarray", "DataArray") and image.chunks is not None


def fill_lazy_array(
    image: Any, mask: Any, ignore: Any, channel_axis: ChannelAxis, options: Options
) -> Any:
    """Return a lazy `DataArray` filled, and its standard deviations if those are wanted."""
    layout, make_volume = open_lazy_array(image, channel_axis, options)
    sides = [image.dims[layout.row_axis], image.dims[layout.column_axis]]
    mask, ignore = (
        None if given is None else layout.view(flags_like(name, given, image, sides))
        for name, given in (("mask", mask), ("ignore", ignore))
    )
    values, std = fill_lazily(layout.view(image.data), mask, ignore, make_volume, options)
    filled = image.copy(data=layout.unview(values))
    if not options.std:
        return filled
    return filled, type(image)(
        layout.unview(std), image.coords, image.dims, image.name, units_of(image)
    )


def fill_lazily(
    values: Any, mask: Any, ignore: Any, make_volume: MakeVolume, options: Options
) -> tuple[Any, Any]:
    """Return Dask arrays of the filled (T, C, H, W) values and of their standard deviations."""
    import dask
    import dask.array

    template = make_volume(np.zeros((1, 1, 1, 1), values.dtype))
    method_for(template, options, Budget())  # Options that do not suit the values fail at once.
    chunk_frames = _CHUNK_FRAMES if template.is_stack else len(values)
    values = values.rechunk((chunk_frames, -1, -1, -1))
    if ignore is None and template.meaning.is_series:
        ignore = _never_known(values, make_volume, template, options)
    chunks = [_delayed_chunks(array, values.chunks) for array in (values, mask, ignore)]

    step = dask.delayed(partial(_fill_next_frames, make_volume, options))
    outputs: dict[str, list[Any]] = {"values": [], "std": []}
    dtypes = {"values": values.dtype, "std": std_dtype(template.dtype)}
    progress = None
    for number, count in enumerate(values.chunks[0]):
        due = range(number * chunk_frames, number * chunk_frames + count)
        previous = max(0, number - 1)
        inputs = (array[previous : number + 1 + _CHUNKS_AHEAD] for array in chunks)
        progress = step(progress, due, previous * chunk_frames, *inputs)
        for name, parts in outputs.items():
            frames = dask.delayed(_frames_of)(progress, name, due)
            parts.append(dask.array.from_delayed(frames, (count, *values.shape[1:]), dtypes[name]))
    return dask.array.concatenate(outputs["values"]), dask.array.concatenate(outputs["std"])


def _delayed_chunks(array: Any, chunks: Any) -> list[Any]:
    import dask.array

    if array is None:
        return []
    if isinstance(array, np.ndarray):  # Dask would copy a broadcast mask in full.
        distinct = tuple(slice(None) if stride else slice(1) for stride in array.strides)
        array = dask.array.broadcast_to(array[distinct], array.shape, chunks)
    return list(array.rechunk(chunks).to_delayed(optimize_graph=False).ravel())


def _never_known(values: Any, make_volume: MakeVolume, template: Volume, options: Options) -> Any:
    """Return lazy flags of the entries that no date of a series has, or no deeper level."""
    import dask.array

    def missing_in(frames: Pixels) -> Flags:
        volume, source = make_volume(frames), NeverKnown(options)
        flags = np.empty(frames.shape, bool)
        for frame, strip in itertools.product(range(len(frames)), volume.strips()):
            flags[frame, :, *strip] = source.missing(volume, frame, strip)
        return flags

    def announced(flags: Flags) -> Flags:
        warn_of_never_known(template, flags.mean())
        return flags

    meta = np.empty((0, 0, 0, 0), bool)
    missing = values.map_blocks(missing_in, meta=meta)
    if upwards := -template.meaning.downwards:
        never = missing[::upwards].cumprod(0, dtype=bool)[::upwards].rechunk(-1)
    else:
        never = missing.all(0, keepdims=True)
    return dask.array.broadcast_to(never.map_blocks(announced, meta=meta), values.shape)


def _fill_next_frames(
    make_volume: MakeVolume,
    options: Options,
    earlier: _Progress | None,
    due: range,
    origin: int,
    *chunks: list[Pixels],
) -> _Progress:
    """Go on from the `earlier` frames until the `due` ones are finished too.

    chunks: Those of the values, of the mask and of the ignored pixels, from frame `origin` on.
    """
    if earlier and earlier.stop >= due.stop:
        return earlier

    # The volume starts with the few finished frames that the planner's next run builds on.
    behind = FRAMES_BEHIND if earlier else 0
    start = earlier.stop - behind if earlier else 0
    values, mask, ignore = (
        np.concatenate(parts)[start - origin :] if parts else None for parts in chunks
    )
    assert values is not None
    if earlier:
        values[:behind] = earlier.values[-behind:]
    volume, budget = make_volume(values), Budget(options.max_memory)
    options = options_for(volume, options)
    task = task_for(volume, mask, ignore, options, budget)
    if earlier:
        finished = slice(0, behind)
        task.mask.mark_done(finished, volume.whole, task.mask.read(finished, volume.whole).wanted)

    task.stop_after = due.stop - start
    run([task], options, budget, lambda _: None)
    report_blank_planes([task.mask], is_unchanged=False)

    new = slice(behind, task.finished_frames if task.method.spans_frames else len(values))
    std = task.std.read(new, volume.whole) if task.std else None
    latest = _Progress(start + behind, values[new].copy(), std)
    return earlier.followed_by(latest, due.start) if earlier else latest


def _frames_of(progress: _Progress, output: str, frames: range) -> Pixels:
    values: Pixels = getattr(progress, output)
    return values[frames.start - progress.first : frames.stop - progress.first]
