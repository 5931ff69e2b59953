"""Fill the missing pixels of an image."""

import warnings
from typing import Any, TypeVar, cast

import torch

from cure_torch._core.device import Device, never_compiled, resolve_device, resolve_precision
from cure_torch._core.progress import progress_bar
from cure_torch._energies.curvature import QUADRATIC
from cure_torch._images.containers import ChannelAxis
from cure_torch._images.engine import Engine
from cure_torch._images.gradient import attach_gradient
from cure_torch._images.layout import Canvas
from cure_torch._images.methods.paper import PatchSettings
from cure_torch._images.parts import fill_frames, fill_images

Image = TypeVar("Image")


@never_compiled
def inpaint(
    image: Image,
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
    search: str = "auto",
    settings: PatchSettings | None = None,
    max_memory: int | None = None,
    precision: torch.dtype | None = None,
    progress: bool = False,
    device: Device = None,
    seed: int = 0,
) -> Image:
    """Return a copy of the image with its missing pixels filled.

    Known pixels come back bit for bit, unless `noise` is given. New values are rounded if the
    image holds integers.

    Gradients flow to the known pixels, with the groups of similar patches held fixed. They do not
    flow through the paper's methods or through classes, and a warning says so.

    Args:
        image: A tensor (H, W), (C, H, W) or (B, C, H, W), or an array (H, W), (H, W, C) or
            (B, H, W, C), of any real dtype and range; or a masked array, a PIL image or an
            `xarray.DataArray`.
        mask: True or non-zero where a pixel is *missing*: (H, W), or one such plane for each image
            or channel. NaN, infinities and the masked entries of a masked array are missing too.
        method: "exemplar" gives wide holes texture from the known part of the image. "tangent"
            has the least expected error and invents nothing, so wide holes come out smooth. The
            two fill narrow gaps alike. "auto" means "exemplar" for three or four channels and for
            8-bit grey, and "tangent" for the rest. The paper's methods are "ldmm", "wnll", "cure"
            and "wecure".
        quality: "fast", "balanced" or "best": how much work "exemplar" and "tangent" do.
        channel_axis: The axis of the channels, if it is not the usual one. None says that there is
            none, so that three axes are (B, H, W).
        stack: The first axis holds frames or slices that resemble their neighbours, and fill each
            other's gaps: (T, H, W), or the shape of a batch. "auto" then means "tangent".
        ignore: A mask of pixels that are neither used nor filled. They come back as given.
        categorical: The values are classes, so filled pixels take only those of known ones.
        clip: Keep the fill within the range of each channel's known values.
        noise: The standard deviation of white noise in the known pixels, in the image's units, or
            "auto" to estimate it. Those pixels are then cleaned too, and no mask is needed. It may
            also be one number for each channel, or of shape (B, 1) or (B, C).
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
        The filled image, in the type, shape, dtype and device that it came in.

    Example:
        >>> inpaint(torch.tensor([[1.0, torch.nan, 3.0]])).round()
        tensor([[1., 2., 3.]])
    """
    engine = Engine(
        method=method,
        quality=quality,
        search=search,
        settings=settings,
        seed=seed,
        categorical=categorical,
        clip=clip,
        stack=stack,
        noise=noise,
        max_memory=max_memory,
        dtype=resolve_precision(precision),
    )
    device = resolve_device(device, image)
    canvas = Canvas(image, channel_axis, categorical, stack)
    engine = engine.suited_to(canvas.batch)

    with torch.no_grad(), torch.autocast(device.type, enabled=False):
        missing, wanted = canvas.gaps(mask, ignore)
        if engine.noise is not None:
            wanted = wanted | ~missing
        fill = fill_frames if stack and not categorical else fill_images
        with progress_bar("Inpainting", 1, progress) as advance:
            fill(canvas, missing, wanted, engine, device, advance)
        result = canvas.result(wanted)

    if not (canvas.batch.requires_grad and torch.is_grad_enabled()):
        return result
    if categorical or method in QUADRATIC:
        kind = "classes" if categorical else method
        warnings.warn(f"No gradient flows through {kind}; pass image.detach().", stacklevel=3)
        return result
    return cast(Image, attach_gradient(canvas, result, missing, wanted, engine, device))
