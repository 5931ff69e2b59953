"""Makes the task for a volume whose masks are arrays, as those that `inpaint` is given are."""

from dataclasses import replace
from typing import Any

import numpy as np

from cure_torch._core.options import Options
from cure_torch._core.volume import ArrayVolume, Flags, Meaning, Volume
from cure_torch._images.io.containers import std_dtype
from cure_torch._images.masks.registry import build_mask
from cure_torch._images.masks.sources.given import Given
from cure_torch._images.methods.registry import method_for
from cure_torch._images.planner.blocks import Task
from cure_torch._images.planner.budget import Budget


def task_for(
    volume: Volume, mask: Flags | None, ignore: Flags | None, options: Options, budget: Budget
) -> Task:
    """Return the task that fills a volume. The masks broadcast against its (T, C, H, W)."""
    sources = [] if mask is None else [Given(mask)]
    ignored = None if ignore is None else Given(ignore)
    task = Task(
        volume, build_mask(volume, sources, ignored, options), method_for(volume, options, budget)
    )
    if options.std:
        task.std = ArrayVolume.of(np.zeros(volume.shape, std_dtype(volume.dtype)), Meaning())
    return task


def options_for(volume: Volume, options: Options) -> Options:
    """Return the options with a given noise level spelt out for each image and channel."""
    return replace(options, noise=_for_each_channel(options.noise, volume))


def _for_each_channel(noise: Any, volume: Volume) -> Any:
    """Return given deviations as (images, channels), or None if all are zero."""
    if noise is None or isinstance(noise, str):
        return noise
    shape = 1 if volume.is_stack else volume.shape[0], volume.channels
    if volume.meaning.alpha and noise.shape[-1:] == volume.shape[1:2]:
        noise = noise[..., :-1]
    try:
        deviations = noise.broadcast_to(shape)
    except RuntimeError:
        raise ValueError(
            "noise must be one number, or broadcast against (images, channels) = "
            f"{shape}; got the shape {tuple(noise.shape)}"
        ) from None
    return deviations if deviations.any() else None
