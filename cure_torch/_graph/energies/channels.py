"""A metric on the channels, through which a known channel informs the missing ones at its pixel.

An energy trace(U^T A U), with a column of U for each channel, becomes trace(U^T A U M). M is the
inverse covariance of the channels' detail, so detail that they share costs little.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels import grid_laplacian
from cure_kernels.precision import matmul
from cure_torch._core.autograd import eigh
from cure_torch._core.solver import Energy

# The image is blurred this many times first, since finer detail is mostly guessed where few pixels
# are known.
_BLURS = 2
_LEAST_DEVIATION = 0.05  # A share of that of all channels.


class ChannelMetric:
    """How the channels of a batch vary together, at the entries that are `reliable`.

    pooled: One metric serves the whole batch, as it must for frames that an energy joins.
    """

    def __init__(self, image: Tensor, reliable: Tensor, pooled: bool) -> None:
        detail = grid_laplacian(_blur(image)) * reliable
        detail, counted = detail.flatten(2).double(), reliable.flatten(2).double()
        products, squares, counts = detail @ detail.mT, detail**2 @ counted.mT, counted.sum(2)
        if pooled:
            products, squares, counts = (x.sum(0)[None] for x in (products, squares, counts))

        # Each pair is compared where both are reliable.
        both = squares * squares.mT
        correlations = products / both.masked_fill(both == 0, torch.inf).sqrt()
        correlations.diagonal(dim1=1, dim2=2).fill_(1)
        values, self._axes = eigh(correlations)
        self._values = values.clamp(min=0)[:, None]
        variances = products.diagonal(dim1=1, dim2=2) / counts.clamp(min=1)
        variances = variances.masked_fill(~variances.any(1, keepdim=True), 1)
        relative = variances / variances.mean(1, keepdim=True)
        self._deviations = relative.clamp(min=_LEAST_DEVIATION**2).sqrt()[..., None]
        self._dtype = image.dtype

    def root(self, ridge: float) -> Tensor:
        """Return the (B, C, C) root R, with R^T R = M.

        A smaller ridge couples the channels more.
        """
        weights = ((1 + ridge) / (self._values + ridge)).sqrt()
        return ((self._axes * weights) @ (self._axes / self._deviations).mT).to(self._dtype)


class Mixed:
    """An energy under the metric whose root is given."""

    def __init__(self, energy: Energy, root: Tensor) -> None:
        self._energy, self._metric = energy, matmul(root.mT, root)
        self.diagonal = energy.diagonal * self._metric.diagonal(dim1=1, dim2=2)[..., None, None]

    def __call__(self, image: Tensor) -> Tensor:
        return self._energy(mix(self._metric, image))


def principal_axes(image: Tensor, pooled: bool) -> Tensor:
    """Return (B, C, C) rotations that decorrelate the channels, in order of falling variance.

    pooled: One rotation serves the whole batch.
    """
    if image.shape[1] == 1:
        return image.new_ones(1, 1, 1)
    return eigh(_products(image, pooled))[1].flip(2).mT.to(image.dtype)


def count_axes(image: Tensor, pooled: bool, share: float) -> list[int]:
    """Return how many principal axes of each image hold this share of its detail."""
    variances = torch.linalg.eigvalsh(_products(image, pooled).cpu()).flip(1)
    falls_short = variances.cumsum(1) < share * variances.sum(1, keepdim=True)
    return (falls_short[:, :-1].sum(1) + 1).tolist()


def _products(image: Tensor, pooled: bool) -> Tensor:
    detail = grid_laplacian(_blur(image)).flatten(2).double()
    products = detail @ detail.mT
    return products.sum(0, keepdim=True) if pooled else products


def mix(matrices: Tensor, image: Tensor) -> Tensor:
    """Multiply each pixel's channels by its image's matrix, or by the one that is given."""
    mixed = matmul(matrices.expand(len(image), -1, -1), image.flatten(2))
    return mixed.unflatten(2, image.shape[2:])


def _blur(image: Tensor) -> Tensor:
    for _ in range(_BLURS):
        image = pad(image, [1] * 4, "replicate")
        image = image[..., :-2] + 2 * image[..., 1:-1] + image[..., 2:]
        image = (image[..., :-2, :] + 2 * image[..., 1:-1, :] + image[..., 2:, :]) / 16
    return image
