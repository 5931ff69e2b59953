"""Fills what Python code holds: it makes the volume, the mask and the options, and calls `run`."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch

from cure_torch._core.checks import check_type
from cure_torch._core.device import never_compiled, resolve_device
from cure_torch._core.options import Options
from cure_torch._core.progress import progress_bar
from cure_torch._core.tensors import as_tensor
from cure_torch._images.io.containers import HeldVolume, is_a
from cure_torch._images.io.layout import ChannelAxis
from cure_torch._images.masks.rules import rules_for
from cure_torch._images.masks.source import Source
from cure_torch._images.masks.sources.declared import Declared
from cure_torch._images.masks.sources.given import Given
from cure_torch._images.masks.volume_mask import VolumeMask
from cure_torch._images.methods.paper import PatchSettings
from cure_torch._images.methods.registry import check_options, method_for
from cure_torch._images.pipeline.datasets import fill_dataset, fill_lazily, is_lazy, lazy_flags
from cure_torch._images.pipeline.run import run
from cure_torch._images.planner.blocks import Task
from cure_torch._images.planner.budget import Budget


class Call(NamedTuple):
    """The arguments of `inpaint`. The `keywords` are fields of `Options`."""

    image: Any
    mask: Any
    ignore: Any
    noise: Any
    channel_axis: ChannelAxis
    progress: bool
    keywords: dict[str, Any]


@never_compiled
def fill_held(call: Call) -> Any:
    image, mask, ignore = call.image, call.mask, call.ignore
    options = checked_options(image, call.noise, call.keywords)
    fill = partial(_fill, options=options, progress=call.progress)
    if is_a(image, "xarray", "Dataset"):
        return fill_dataset(image, mask, ignore, fill, options.std)
    return fill(image, mask, ignore=ignore, channel_axis=call.channel_axis)


def checked_options(image: Any, noise: Any, keywords: dict[str, Any]) -> Options:
    if keywords.get("settings") is not None:
        check_type("settings", keywords["settings"], PatchSettings)
    device = resolve_device(keywords["device"], image)
    keywords = keywords | {"noise": _as_deviations(noise), "device": device}
    options = Options(**keywords)
    check_options(options)
    return options


def _fill(
    image: Any,
    mask: Any,
    *,
    ignore: Any,
    channel_axis: ChannelAxis,
    options: Options,
    progress: bool,
    stack: bool = False,
    measured: bool = False,
) -> Any:
    """Fill one image. A dataset says that a variable is `measured`, and if it is a `stack`."""
    options = replace(options, stack=stack) if measured else options
    if is_lazy(image):
        masks = [lazy_flags(name, own, image) for name, own in (("mask", mask), ("ignore", ignore))]
        keywords: Any = {"channel_axis": channel_axis, "stack": stack, "measured": measured}
        each = partial(_fill, options=options, progress=False, **keywords)
        return fill_lazily(image, masks, each, options.stack, options.std)

    volume, budget = HeldVolume(image, channel_axis, options), Budget(options.max_memory)
    volume.meaning = replace(volume.meaning, measured=measured)
    options = replace(options, noise=_for_each_channel(options.noise, volume))
    marking: list[Source] = [Declared(options), *_given("mask", mask, volume)]
    states = VolumeMask(volume, marking, _given("ignore", ignore, volume), rules_for(options))
    chosen = method_for(volume, options, budget)
    task = Task(volume, states, chosen, std=volume.float_zeros() if options.std else None)
    with progress_bar("Inpainting", 1, progress) as advance:
        run([task], options, budget, advance)
    result = volume.result()
    return result if task.std is None else (result, volume.wrap_floats(task.std))


def _given(name: str, mask: Any, volume: HeldVolume) -> list[Source]:
    return [] if mask is None else [Given(name, mask, volume)]


def _as_deviations(noise: Any) -> Any:
    if noise is None or isinstance(noise, str):
        return noise
    deviations = as_tensor("noise", noise).cpu()
    return deviations if deviations.dtype == torch.bool else deviations.double()


def _for_each_channel(noise: Any, volume: HeldVolume) -> Any:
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
