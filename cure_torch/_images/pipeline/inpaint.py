"""Fill the missing pixels of an image."""

from dataclasses import fields
from typing import Any

import torch
from torch import Tensor

from cure_torch._core.autograd import needs_gradient
from cure_torch._core.device import Device
from cure_torch._core.notices import warn
from cure_torch._core.operator import is_transformed
from cure_torch._core.options import Options
from cure_torch._images.io.layout import ChannelAxis
from cure_torch._images.methods.paper import PatchSettings
from cure_torch._images.methods.registry import has_gradient
from cure_torch._images.pipeline.gradient import fill_by_operator, fill_with_gradient
from cure_torch._images.pipeline.in_memory import Call, fill_in_memory

# An argument with one of these names is passed on as that option. `noise` may be a tensor that
# needs a gradient, so it travels beside the image instead.
_OPTION_NAMES = tuple(option.name for option in fields(Options) if option.name != "noise")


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

    Gradients flow to the known pixels and to `noise`. They are the true ones, with the choice of
    similar patches held fixed. None flows through the paper's methods or classes, nor through the
    wide gaps of "exemplar", "motion" and "field", and a warning says so.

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
    keywords = _options_among(dict(locals(), std=return_std))
    is_tensor = isinstance(image, Tensor)
    if is_tensor and needs_gradient(image, noise) and (categorical or not has_gradient(method)):
        name = "classes" if categorical else method
        warn(f"No gradient flows through {name}; pass image.detach().")
        image, noise = (x.detach() if isinstance(x, Tensor) else x for x in (image, noise))
    call = Call(image, mask, ignore, noise, channel_axis, progress, keywords)
    if is_tensor and settings is None and is_transformed(image, mask, ignore, noise):
        return fill_by_operator(call)
    if is_tensor and needs_gradient(image, noise):
        return fill_with_gradient(call)
    with torch.no_grad():
        return fill_in_memory(call)


def _options_among(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: arguments[name] for name in _OPTION_NAMES if name in arguments}
