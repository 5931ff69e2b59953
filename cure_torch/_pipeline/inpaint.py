"""Fill the missing pixels of an image."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.checks import check_type
from cure_torch._core.device import Device, never_compiled, resolve_device
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.progress import progress_bar
from cure_torch._core.tensors import as_tensor
from cure_torch._io.containers import HeldVolume, is_a
from cure_torch._io.layout import ChannelAxis
from cure_torch._masks.rules import rules_for
from cure_torch._masks.source import Source
from cure_torch._masks.sources.declared import Declared
from cure_torch._masks.sources.given import Given
from cure_torch._masks.volume_mask import VolumeMask
from cure_torch._methods.paper import PatchSettings
from cure_torch._methods.registry import check_options, method_for
from cure_torch._pipeline.datasets import fill_dataset, fill_lazily, is_lazy, lazy_flags
from cure_torch._pipeline.gradient import attach_gradient
from cure_torch._pipeline.run import load, run
from cure_torch._planner.blocks import Block, Task
from cure_torch._planner.budget import Budget


@never_compiled
def inpaint(
    image: Any,
    mask: Any = None,
    *,
    method: str = "auto",
    quality: str = "balanced",
    channel_axis: ChannelAxis = ...,
    stack: bool = False,
    ignore: Any = None,
    categorical: bool = False,
    clip: bool = True,
    noise: Any = None,
    return_std: bool = False,
    search: str = "auto",
    settings: PatchSettings | None = None,
    max_memory: int | None = None,
    precision: torch.dtype | None = None,
    progress: bool = False,
    device: Device = None,
    seed: int = 0,
) -> Any:
    """Return a copy of the image with its missing pixels filled.

    Known pixels come back bit for bit, unless `noise` is given. New values are rounded if the
    image holds integers.

    Gradients flow to the known pixels, with the groups of similar patches held fixed. They do not
    flow through the paper's methods or through classes, and a warning says so.

    Args:
        image: A tensor (H, W), (C, H, W) or (B, C, H, W), or an array (H, W), (H, W, C) or
            (B, H, W, C), of any real dtype and range; or a masked array, a PIL image or an
            `xarray.DataArray`, the names of whose dimensions count for more than their order. An
            `xarray.Dataset` has its gridded variables filled, each as a stack along time. What
            dask holds comes back lazy.
        mask: True or non-zero where a pixel is *missing*: (H, W), or one such plane for each image
            or channel. NaN, infinities and the masked entries of a masked array are missing too. A
            PIL image marks what its file does for the command. A `DataArray` is aligned with
            another by their coordinates.
        method: "exemplar" gives wide holes texture from the known part of the image. "motion"
            gives those of a stack what other frames show. "tangent" has the least expected error
            and invents nothing, so wide holes come out smooth. The three fill narrow gaps alike.
            "field" gives wide gaps the blend of smooth surfaces, other frames or channels, and
            "tangent" that best predicts hidden known values. For three or four channels and for
            8-bit grey, "auto" means "exemplar", or in a stack "motion"; for the rest it means
            "field". The paper's methods are "ldmm", "wnll", "cure" and "wecure".
        quality: "fast", "balanced" or "best": how much work the method does.
        channel_axis: The axis of the channels, if it is not the usual one. None says that there is
            none, so that three axes are (B, H, W).
        stack: The first axis holds frames or slices that resemble their neighbours, and fill each
            other's gaps: (T, H, W), or the shape of a batch.
        ignore: A mask of pixels that are neither used nor filled. They come back as given.
        categorical: The values are classes, so filled pixels take only those of known ones.
        clip: Keep the fill within the range of each channel's known values.
        noise: The standard deviation of white noise in the known pixels, in the image's units, or
            "auto" to estimate it, also where it grows with the signal as that of photon counts
            does. Those pixels are then cleaned too, and no mask is needed. It may also be one
            number for each channel, or of shape (B, 1) or (B, C).
        return_std: Also estimate the standard deviation of each filled value's error, by filling
            hidden known values. It is refused for classes, and with `noise`.
        search: Where similar patches are sought: in a "window" (what "auto" means), or over the
            whole tile by "faiss" or by "exact" torch, which take far longer.
        settings: For the paper's four methods.
        max_memory: The bytes that a solve may use. Larger images are cut into tiles. By default a
            tile has 512 MiB, and a GPU solves as many at once as half its free memory holds.
        precision: torch.float32 (the default), or torch.float64, which is much slower.
        progress: Show a progress bar on standard error.
        device: By default where a tensor lives, and the best device for an array.
        seed: On the CPU the same seed gives the same bits, whatever the thread count.

    Returns:
        The filled image, in the type, shape, dtype and device that it came in. With
        `return_std`, also the deviations: floats in the same container, and 0 where nothing
        was filled.

    Example:
        >>> inpaint(torch.tensor([[1.0, torch.nan, 3.0]])).round()
        tensor([[1., 2., 3.]])
    """
    if settings is not None:
        check_type("settings", settings, PatchSettings)
    options = Options(
        method=method,
        quality=quality,
        search=search,
        stack=stack,
        categorical=categorical,
        clip=clip,
        noise=_as_deviations(noise),
        settings=settings,
        max_memory=max_memory,
        precision=precision,
        device=resolve_device(device, image),
        seed=seed,
        std=return_std,
    )
    check_options(options)
    fill = partial(_fill, options=options, progress=progress)
    if is_a(image, "xarray", "Dataset"):
        return fill_dataset(image, mask, ignore, fill, return_std)
    return fill(image, mask, ignore=ignore, channel_axis=channel_axis)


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

    batch = None
    if isinstance(image, Tensor) and image.requires_grad and torch.is_grad_enabled():
        if chosen.has_gradient:
            whole = Block(task, slice(0, volume.shape[0]), volume.whole)
            batch = load([whole], options, options.device)
        else:
            warn(f"No gradient flows through {chosen.name}; pass image.detach().")

    with progress_bar("Inpainting", 1, progress) as advance:
        run([task], options, budget, advance)
    if batch is None:
        result = volume.result()
    else:
        given = volume.layout.view(as_tensor("image", image))
        filled = attach_gradient(cast(Any, chosen), batch, given, volume.values.as_subclass(Tensor))
        result = volume.layout.unview(filled)
    return result if task.std is None else (result, volume.wrap_floats(task.std))


def _given(name: str, mask: Any, volume: HeldVolume) -> list[Source]:
    return [] if mask is None else [Given(name, mask, volume)]


def _as_deviations(noise: Any) -> Any:
    if noise is None or isinstance(noise, str):
        return noise
    deviations = as_tensor("noise", noise).detach().cpu()
    return (deviations if deviations.dtype == torch.bool else deviations.double()).numpy()


def _for_each_channel(noise: Any, volume: HeldVolume) -> Any:
    """Return given deviations as (images, channels), or None if all are zero."""
    if noise is None or isinstance(noise, str):
        return noise
    shape = 1 if volume.is_stack else volume.shape[0], volume.channels
    if volume.meaning.alpha and noise.shape[-1:] == volume.shape[1:2]:
        noise = noise[..., :-1]
    try:
        deviations = np.broadcast_to(noise, shape)
    except ValueError:
        raise ValueError(
            "noise must be one number, or broadcast against (images, channels) = "
            f"{shape}; got the shape {noise.shape}"
        ) from None
    return deviations if deviations.any() else None
