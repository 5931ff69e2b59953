"""The energy of an optical flow f on a grid of cells, with the images linearised around it.

    E(f) = sum over cells of f^T J f - 2 b^T f  +  sum over edges of w |f_p - f_q - s|^2

J is zero in a hole, so there the edges continue the flow that surrounds it.
"""

import torch
from torch import Tensor

from cure_kernels.grid_laplacian.reference import gather_slopes


class FlowEnergy:
    """The operator J + L_w on (N, 2, h, w) flows.

    structure: (N, 3, h, w), the entries xx, yy and xy of each J.
    weights: Those of the edges down, (N, 1, h - 1, w), and across, (N, 1, h, w - 1).
    """

    def __init__(self, structure: Tensor, weights: list[Tensor]) -> None:
        self._structure, self._weights = structure, weights
        self.diagonal = structure[:, :2].clone()
        for axis, axis_weights in zip((2, 3), weights, strict=True):
            for first in (0, 1):
                self.diagonal.narrow(axis, first, axis_weights.shape[axis]).add_(axis_weights)

    def data_term(self, flow: Tensor) -> Tensor:
        """Return J f."""
        return torch.addcmul(self._structure[:, :2] * flow, self._structure[:, 2:], flow.flip(1))

    def gather(self, slopes: list[Tensor]) -> Tensor:
        """Return the adjoint of the weighted differences."""
        return gather_slopes(
            [weight * slope for weight, slope in zip(self._weights, slopes, strict=True)]
        )

    def __call__(self, flow: Tensor) -> Tensor:
        return self.gather([flow.diff(dim=2), flow.diff(dim=3)]).add_(self.data_term(flow))
