"""The energy that hides the seams between copied patches (Poisson blending, with a pull).

    E(u) = |grad u - g|^2 + pull |u - v|^2

The slopes g come from the patches, so fine detail is copied and not averaged. The values v
decide what is coarser than about 1 / sqrt(pull) pixels.
"""

from torch import Tensor

from cure_kernels import grid_laplacian
from cure_kernels.grid_laplacian.reference import gather_slopes
from cure_torch._graph.energies.planes import as_columns, as_image


class SeamEnergy:
    """The operator L + pull I, and the right-hand side `source`.

    values: (B, C, H, W).
    slopes: The steps down, (B, C, H - 1, W), and across, (B, C, H, W - 1).
    """

    def __init__(self, values: Tensor, slopes: list[Tensor], pull: float) -> None:
        self._shape, self._pull = values.shape, pull
        self.diagonal = values.new_full((1, 1), 4 + pull)  # Less at the border.
        self.source = as_columns(gather_slopes(slopes) + pull * values)

    def __call__(self, u: Tensor) -> Tensor:
        return as_columns(grid_laplacian(as_image(u, self._shape))).add(u, alpha=self._pull)
