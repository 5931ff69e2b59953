"""The paper's energy on the grid of pixels, u^T (L + lambda L^2) u: a thin plate under tension.

Across a gap of width w, Jacobi's preconditioner needs some w^2 steps. The sum of Jacobi's over a
pyramid of ever wider splines (Bramble, Pasciak and Xu, 1990) needs about as many for any width.
"""

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

from cure_torch._core.regions import any_in_blocks
from cure_torch._graph.energies.anisotropy import Anisotropy
from cure_torch._graph.energies.planes import as_columns, as_image

# The two energies of a spline of unit spacing, roughly. Within a factor of two they hardly matter.
_SLOPES, _BENDS = 2, 10


class SurfaceEnergy:
    """The operator L + curvature L^2 on columns that are the planes of (B, C, H, W) images.

    free: The unknown entries, in the images' shape.
    """

    def __init__(
        self, free: Tensor, curvature: float, anisotropy: Anisotropy, dtype: torch.dtype
    ) -> None:
        self._shape, self._curvature, self._anisotropy = free.shape, curvature, anisotropy
        self.diagonal = free.new_full((1, 1), 4 + 20 * curvature, dtype=dtype)
        # For each size: one over the energy of each spline that lies within the gaps, or else 0.
        self._weights = [free / self.diagonal]
        self._free = [free.to(dtype)]
        while min(free.shape[2:]) > 1 and (free := ~any_in_blocks(~free, 2)).any():
            spacing = 2 ** len(self._weights)
            self._free.append(free.to(dtype))
            self._weights.append(self._free[-1] / (_SLOPES + _BENDS * curvature / spacing**2))

    def __call__(self, u: Tensor) -> Tensor:
        once = self._anisotropy.laplacian(as_image(u, self._shape))
        return as_columns(once.add_(self._anisotropy.laplacian(once), alpha=self._curvature))

    def precondition(self, residual: Tensor) -> Tensor:
        pyramid = [as_image(residual, self._shape)]
        for free in self._free[1:]:
            pyramid.append(_restrict(pyramid[-1]).mul_(free))
        total = pyramid[-1] * self._weights[-1]
        for level in reversed(range(len(pyramid) - 1)):
            total = _prolong(total, pyramid[level].shape) * self._free[level]
            total.addcmul_(pyramid[level], self._weights[level])
        return as_columns(total)


def _prolong(coarse: Tensor, shape: torch.Size) -> Tensor:
    return interpolate(coarse, scale_factor=2, mode="bilinear")[..., : shape[2], : shape[3]]


def _restrict(fine: Tensor) -> Tensor:
    """Return the adjoint of `_prolong`."""
    fine = pad(pad(fine, (0, fine.shape[3] % 2, 0, fine.shape[2] % 2)), [1] * 4, "replicate")
    for axis in (2, 3):
        first, second, third, fourth = fine.unfold(axis, 4, 2).unbind(4)
        fine = (first + fourth).add_(second + third, alpha=3)
    return fine.div_(16)
