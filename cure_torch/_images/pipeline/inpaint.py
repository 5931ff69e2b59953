"""The public function `inpaint`, which fills the missing pixels of an image."""

from typing import Any

import torch
from torch import Tensor

from cure_torch._core.autograd import needs_gradient
from cure_torch._core.device import Device
from cure_torch._core.notices import warn
from cure_torch._core.operator import is_transformed
from cure_torch._images.io.layout import ChannelAxis
from cure_torch._images.methods.paper import PatchSettings
from cure_torch._images.methods.registry import has_gradient
from cure_torch._images.pipeline.gradient import fill_by_operator, fill_with_gradient
from cure_torch._images.pipeline.in_memory import Call, fill_in_memory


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

    Exact gradients flow to the known pixels and to `noise`, with the choice of similar patches held
    fixed. No gradient flows through the paper's methods, through class maps, or through the wide
    gaps that "exemplar", "motion" and "field" fill; a warning says so.

    Args:
        image: A tensor of shape (H, W), (C, H, W) or (B, C, H, W), or a NumPy array of shape
            (H, W), (H, W, C) or (B, H, W, C), with any real dtype and range. It may also be a
            masked array, a PIL image, or an `xarray.DataArray`, whose axes are recognised by their
            names. In an `xarray.Dataset`, each gridded variable is filled as a stack along time.
            Data that is backed by Dask comes back lazy.
        mask: True or non-zero where a pixel is *missing*: (H, W), or one such plane for each image
            or channel. NaN, infinities and the masked entries of a masked array are missing too. A
            PIL image marks what its file does for the command. A `DataArray` is aligned with
            another by their coordinates.
        method: How to fill the gaps.

            - "auto" chooses "exemplar" for pictures (three or four channels, or 8-bit grey),
              "motion" for a stack of pictures, and "field" for everything else.
            - "tangent" has the least expected error and invents nothing, so wide holes come out
              smooth. The next three start from it in narrow gaps.
            - "exemplar" copies texture from the known part of the image, into wide holes and into
              wires and scratches. That looks right, but has a larger error.
            - "motion" fills a stack's holes with what other frames show.
            - "field" fills wide gaps with the blend of smooth surfaces, other frames or channels,
              and "tangent" that best predicts known values which it hides for a test.
            - "ldmm", "wnll", "cure" and "wecure" are the paper's methods.
        quality: "fast", "balanced" or "best": the trade-off between speed and accuracy.
        channel_axis: The axis of the channels, if it is not the usual one. None says that there is
            none, so that three axes are (B, H, W).
        stack: Treat the first axis as frames or slices that resemble their neighbours, and fill
            each other's gaps. The shape is then (T, H, W), or that of a batch.
        ignore: A mask of pixels to leave unchanged and never copy from.
        categorical: Treat the values as class codes, and fill only with codes that occur.
        clip: Keep the fill within the range of each channel's known values.
        noise: The standard deviation of white noise in the known pixels, in the image's units, or
            "auto" to measure the noise, which may also be a camera's or that of photon counts.
            Those pixels are then cleaned too, and no mask is needed. It may also be one number for
            each channel, or of shape (B, 1) or (B, C).
        return_std: Also estimate the standard deviation of each filled value's error, by filling
            hidden known values. It is refused for classes, and with `noise`.
        search: How similar patches are found. "window", which "auto" means, looks near each patch.
            "faiss" and "exact" search the whole tile, and take far longer.
        settings: The settings of the paper's four methods, such as the patch size.
        max_memory: The bytes that a solve may use. Larger images are cut into tiles. By default a
            tile has 512 MiB, and a GPU solves as many at once as half its free memory holds.
        precision: The dtype to compute in: torch.float32 by default, or the much slower float64.
        progress: Show a progress bar on standard error.
        device: The device to compute on. By default it is that of a tensor, and for other input a
            GPU if one works.
        seed: The seed for all random choices. On the CPU, one seed always gives an identical
            result, whatever the number of threads.

    Returns:
        The filled image, in the type, shape, dtype and device that it came in. With
        `return_std`, a pair of that and the standard deviations, which are floats in the same
        kind of container, and 0 where nothing was filled.

    Examples:
        >>> import torch
        >>> from cure_torch import inpaint
        >>> inpaint(torch.tensor([[1.0, torch.nan, 3.0]])).round()
        tensor([[1., 2., 3.]])
    """
    # These are `Options`. The noise may be a tensor that needs a gradient, so it travels apart.
    keywords = {
        "method": method,
        "quality": quality,
        "stack": stack,
        "categorical": categorical,
        "clip": clip,
        "search": search,
        "settings": settings,
        "max_memory": max_memory,
        "precision": precision,
        "device": device,
        "seed": seed,
        "std": return_std,
    }
    is_tensor = isinstance(image, Tensor)
    if is_tensor and needs_gradient(image, noise) and (categorical or not has_gradient(method)):
        name = "classes" if categorical else method
        warn(f"No gradient flows through {name}. Pass image.detach() to say that none is needed.")
        image, noise = (x.detach() if isinstance(x, Tensor) else x for x in (image, noise))
    call = Call(image, mask, ignore, noise, channel_axis, progress, keywords)
    if is_tensor and settings is None and is_transformed(image, mask, ignore, noise):
        return fill_by_operator(call)
    if is_tensor and needs_gradient(image, noise):
        return fill_with_gradient(call)
    with torch.no_grad():
        return fill_in_memory(call)
