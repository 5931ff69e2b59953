"""The energy of `seams` on a list of pixels, for holes that cover little of their bounding box.

Its unknown is the correction c to given values:

    E(c) = sum over edges of (c_p - c_q - lacking slope)^2 + pull |c|^2
"""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag


class SparseSeamEnergy:
    """The operator L + pull I on (n, C) corrections, and the right-hand side `source`.

    neighbours: (n, 4), the pixel below, right of, above and left of each; or itself, if none.
    lacking: (n, 2, C), what the steps to the first two lack of their targets.
    """

    def __init__(self, neighbours: Tensor, lacking: Tensor, pull: float) -> None:
        self._neighbours, self._pull = neighbours, pull
        exists = neighbours != torch.arange(len(neighbours), device=neighbours.device)[:, None]
        self.diagonal = exists.sum(1, keepdim=True).to(lacking.dtype) + pull
        lacking = lacking * exists[:, :2, None]
        self.source = -lacking.sum(1)
        for axis in (0, 1):
            self.source += lacking[neighbours[:, 2 + axis], axis] * exists[:, 2 + axis, None]

    def __call__(self, c: Tensor) -> Tensor:
        return (4 + self._pull) * c - embedding_bag(self._neighbours, c.contiguous(), mode="sum")
