"""Inpaints an in-memory array, tensor, PIL image or xarray object."""

from typing import Any, NamedTuple

import torch

from cure_torch._core.checks import check_type
from cure_torch._core.device import never_compiled, resolve_device
from cure_torch._core.options import Options
from cure_torch._core.progress import Advance, progress_bar
from cure_torch._core.tensors import as_tensor
from cure_torch._core.volume import Flags
from cure_torch._images.io.containers import InMemoryVolume, is_a
from cure_torch._images.io.layout import ChannelAxis
from cure_torch._images.masks.sources.given import as_flags
from cure_torch._images.methods.paper import PatchSettings
from cure_torch._images.methods.registry import check_options
from cure_torch._images.pipeline.arrays import options_for, task_for
from cure_torch._images.pipeline.datasets import fill_dataset
from cure_torch._images.pipeline.lazy import fill_lazy_array, is_lazy
from cure_torch._images.pipeline.run import run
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
def fill_in_memory(call: Call) -> Any:
    """Fill the image of a call, and return it in its own container."""
    options = checked_options(call.image, call.noise, call.keywords)
    if is_lazy(call.image):
        return fill_lazy_array(call.image, call.mask, call.ignore, call.channel_axis, options)
    with progress_bar("Inpainting", 1, call.progress) as advance:
        if is_a(call.image, "xarray", "Dataset"):
            return fill_dataset(call.image, call.mask, call.ignore, options, advance)
        return _fill_image(call, options, advance)


def checked_options(image: Any, noise: Any, keywords: dict[str, Any]) -> Options:
    if keywords.get("settings") is not None:
        check_type("settings", keywords["settings"], PatchSettings)
    device = resolve_device(keywords["device"], image)
    keywords = keywords | {"noise": _as_deviations(noise), "device": device}
    options = Options(**keywords)
    check_options(options)
    return options


def _fill_image(call: Call, options: Options, advance: Advance) -> Any:
    volume, budget = (
        InMemoryVolume(call.image, call.channel_axis, options),
        Budget(options.max_memory),
    )
    options = options_for(volume, options)
    mask, ignore = _viewed("mask", call.mask, volume), _viewed("ignore", call.ignore, volume)
    task = task_for(volume, mask, ignore, options, budget)
    run([task], options, budget, advance)
    if task.std is None:
        return volume.result()
    return volume.result(), volume.wrap_floats(task.std.read(slice(None), volume.whole))


def _viewed(name: str, mask: Any, volume: InMemoryVolume) -> Flags | None:
    """Return a mask argument as flags that broadcast against the volume."""
    if mask is None:
        return None
    return volume.layout.view_mask(name, as_flags(name, mask, volume).cpu().numpy())


def _as_deviations(noise: Any) -> Any:
    if noise is None or isinstance(noise, str):
        return noise
    deviations = as_tensor("noise", noise).cpu()
    return deviations if deviations.dtype == torch.bool else deviations.double()
