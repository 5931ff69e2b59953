"""The paper's four energies: LDMM, WNLL, CURE and WeCURE.

Each is E(u) = u^T (L_V + lambda L^T D L) u. L is the Laplacian of the weights W, and L_V is that of
V = (D W + W^T D) / 2. The diagonal matrix D gives the known points extra weight in WNLL and WeCURE.
The curvature weight lambda is positive in CURE and WeCURE.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import Edges


class Terms(NamedTuple):
    """The terms of one of the paper's energies.

    weighted: D weights the known points.
    curved: lambda is positive.
    plain_curvature: D is left out of the second term.
    """

    weighted: bool
    curved: bool
    plain_curvature: bool = False


QUADRATIC = {
    "ldmm": Terms(weighted=False, curved=False),
    "wnll": Terms(weighted=True, curved=False),
    "cure": Terms(weighted=False, curved=True),
    "wecure": Terms(weighted=True, curved=True),
}
# CURE as the paper's Section 2.2 solves it: WeCURE's equation, with I for D in the curvature alone.
CURE_WITH_GAMMA = Terms(weighted=True, curved=True, plain_curvature=True)


def emphasis(known: Tensor, weighted: bool, dtype: torch.dtype) -> Tensor:
    """Return the diagonal of D: n / m on the known points if weighted, else 1.

    Points are on axis -1.
    """
    share = known.to(dtype).mean(-1, keepdim=True)
    return torch.where(known & weighted, 1 / share, 1).reshape(-1, 1)


class CurvatureEnergy:
    """The operator A = L_V + lambda L^T D L, for the diagonal `d` of D, (n, 1).

    Since L_V = (D L + L^T D - diag(L^T d)) / 2, applying A takes two sparse products, and one
    Laplacian serves every D. With `plain_curvature`, the second term is lambda L^T L.
    """

    def __init__(
        self, laplacian: Laplacian, d: Tensor, curvature: float, plain_curvature: bool = False
    ) -> None:
        self._laplacian, self._d, self._curvature = laplacian, d, curvature
        self._bend_weights = curvature * (torch.ones_like(d) if plain_curvature else d)
        self._imbalance = laplacian.transposed(d) / 2
        self.diagonal = d * laplacian.degrees[:, None] - self._imbalance
        if curvature:
            self.diagonal += laplacian.squares_transposed(self._bend_weights)

    def __call__(self, u: Tensor) -> Tensor:
        """Return A u."""
        lu = self._laplacian(u)
        inner = u * (self._d / 2)
        if self._curvature:
            inner.addcmul_(lu, self._bend_weights)
        total = self._laplacian.transposed(inner)
        return total.addcmul_(lu, self._d, value=0.5).addcmul_(u, self._imbalance, value=-1)


def energy_value(edges: Edges, u: Tensor, curvature: float) -> Tensor:
    """Return E(u) for D = I, summed over the columns, in a form that autograd can follow."""
    steps = u.index_select(0, edges.rows) - u.index_select(0, edges.columns)
    flows = edges.values[:, None] * steps
    lu = torch.zeros_like(u).index_add(0, edges.rows, flows)
    return (flows * steps).sum() / 2 + curvature * lu.square().sum()


def weight_gradient(
    edges: Edges, laplacian: Laplacian, d: Tensor, curvature: float, u: Tensor, v: Tensor
) -> Tensor:
    """Return the derivative of v^T A u by the weight of each edge (i, j).

    With du = u_i - u_j it is d_i (dv . du / 2 + lambda (dv . (L u)_i + du . (L v)_i)).
    """
    columns = u.shape[1]
    stacked = torch.cat([u, v], 1)
    bent = curvature * torch.cat([laplacian(v), laplacian(u)], 1)
    size = max(1, (1 << 22) // stacked.shape[1])  # Edges at once.
    parts = []
    for i, j in zip(edges.rows.split(size), edges.columns.split(size), strict=True):
        steps = stacked.index_select(0, i).sub_(stacked.index_select(0, j))
        smooth = (steps[:, :columns] * steps[:, columns:]).sum(1) / 2
        curved = steps.mul_(bent.index_select(0, i)).sum(1)
        parts.append(d[i, 0] * (smooth + curved))
    return torch.cat(parts)
