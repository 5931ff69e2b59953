"""Image quality, as the inpainting literature measures it.

Images are laid out as for `inpaint`. A batch is scored image by image, and the scores averaged.
"""

from typing import Any

import torch

from cure_torch._core.checks import check_number
from cure_torch._images.io.layout import as_batch

__all__ = ["psnr", "ssim"]


def psnr(result: Any, reference: Any, *, data_range: float | None = None) -> float:
    """Return the peak signal-to-noise ratio (PSNR) of an image against its reference.

    Args:
        result: The image to score: a tensor or an array, laid out as for `inpaint`.
        reference: The true image, of the same shape.
        data_range: The peak value. By default it is the span of an integer reference's type (255
            for uint8), or 1 for a float reference within [0, 1]. Other float images must state it.

    Returns:
        The ratio in dB, averaged over a batch; infinite if the images are equal.

    Examples:
        >>> import torch
        >>> from cure_torch.metrics import psnr
        >>> round(psnr(torch.full((8, 8), 0.6), torch.full((8, 8), 0.5)))
        20
    """
    a, b, peak = _pair(result, reference, data_range)
    mean_squares = (a - b).square().mean((1, 2, 3))
    return float(10 * torch.log10(peak**2 / mean_squares).mean())


def ssim(result: Any, reference: Any, *, data_range: float | None = None) -> float:
    """Return the structural similarity (SSIM) of an image to its reference.

    It uses a Gaussian window of 11 pixels with a sigma of 1.5, and the population covariance.

    Args:
        result: The image to score. Each side must have at least 11 pixels.
        reference: The true image, of the same shape.
        data_range: The peak value, as in `psnr`.

    Returns:
        The mean similarity, which is 1 if the images are equal.

    Examples:
        >>> import torch
        >>> from cure_torch.metrics import ssim
        >>> image = torch.rand(16, 16)
        >>> round(ssim(image, image), 6)
        1.0
    """
    import kornia

    a, b, peak = _pair(result, reference, data_range)
    if min(a.shape[2:]) < 11:
        raise ValueError(f"SSIM needs images of at least 11 x 11 pixels, got {tuple(a.shape[2:])}")
    return float(kornia.metrics.ssim(a, b, 11, max_val=peak, eps=0.0, padding="valid").mean())


def _pair(
    result: Any, reference: Any, data_range: float | None
) -> tuple[torch.Tensor, torch.Tensor, float]:
    a, b = as_batch("result", result).detach(), as_batch("reference", reference).detach()
    if a.shape != b.shape:
        raise ValueError(
            f"result and reference must have one shape, got {tuple(result.shape)} "
            f"and {tuple(reference.shape)}"
        )
    if data_range is not None:
        check_number("data_range", data_range)
    elif not b.is_floating_point():
        data_range = 1 if b.dtype == torch.bool else 2 ** torch.iinfo(b.dtype).bits - 1
    elif b.min() >= 0 and b.max() <= 1:
        data_range = 1
    else:
        raise ValueError(
            "data_range is needed for a float reference outside [0, 1]; "
            f"this one spans {float(b.min()):g} to {float(b.max()):g}"
        )
    device = "cpu" if b.device.type == "mps" else b.device  # MPS has no float64.
    return a.to(device).double(), b.to(device).double(), float(data_range)
