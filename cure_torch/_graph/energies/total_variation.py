"""WNTV: the sum over x of d_x |grad u(x)|, minimised by split Bregman.

The method is that of Li, Shi and Wang, arXiv 1801.10441. The gradient of u at x is the vector of
sqrt(w_xy) (u_x - u_y) over the neighbours y.
"""

import torch
from torch import Tensor

from cure_torch._core.solver import SolveReport, relax, steps_per_check
from cure_torch._graph.energies.curvature import CurvatureEnergy
from cure_torch._graph.laplacian import Laplacian, csr, product
from cure_torch._graph.weights import Edges

_INNER_STEPS = 8


def minimise_total_variation(
    laplacian: Laplacian,
    d: Tensor,
    u: Tensor,
    free: Tensor,
    *,
    tol: float,
    max_iter: int,
    threshold: Tensor | None = None,
) -> tuple[Tensor, SolveReport]:
    """Minimise from WNLL's solution `u`. The reported residual is u's last relative change.

    Each round shrinks the gradients' lengths by `threshold`.
    """
    edges = laplacian.edges()
    rows, _, values, size = edges
    if len(values) == 0:
        return u, SolveReport(0, 0.0, True)
    every = torch.arange(len(rows), device=u.device, dtype=torch.int32)
    by_point = csr(rows, every, torch.ones_like(values), (size, len(rows)))
    gradient, divergence = _gradient_and_divergence(edges, d)

    def lengths(field: Tensor) -> Tensor:
        return product(by_point, field.square()).sqrt_()

    # Any threshold leads to the minimiser. One near the gradients' own size gets there soonest.
    if threshold is None:
        threshold = 2 * lengths(product(gradient, u)).mean(0)
    smooth = CurvatureEnergy(laplacian, d, 0)  # Half of gradient^T D gradient.
    bregman = u.new_zeros(len(rows), u.shape[1])
    steps, change = 0, torch.inf
    while steps < max_iter and change > tol:
        field = bregman.add_(product(gradient, u))
        length = lengths(field)
        kept = torch.where(length > threshold, threshold / length, 1)
        bregman = kept.index_select(0, rows).mul_(field)
        source = product(divergence, field.sub_(bregman, alpha=2))
        before = u
        u = relax(smooth, u, free, _INNER_STEPS, source=source)
        steps += 1
        if steps % steps_per_check(u.device) == 0 or steps == max_iter:
            change = float((u - before).norm() / u.norm().clamp(min=torch.finfo(u.dtype).tiny))
    return u, SolveReport(steps, change, change <= tol)


def _gradient_and_divergence(edges: Edges, d: Tensor) -> tuple[Tensor, Tensor]:
    """Return G, which has a row sqrt(w) (u_x - u_y) for each edge, and G^T D / 2, both as CSR."""
    rows, columns, values, size = edges
    count = len(rows)
    # CSR wants the two entries of each row in the order of their columns.
    ends, which_end = torch.stack([rows, columns], 1).sort(1)
    entries = (1 - 2 * which_end) * values.sqrt()[:, None]
    edge_of = torch.arange(count, device=rows.device, dtype=torch.int32).repeat_interleave(2)
    gradient = csr(edge_of, ends.flatten(), entries.flatten(), (count, size))

    points, order = ends.flatten().sort(stable=True)
    weighted = (entries * d[rows]).flatten()[order]
    return gradient, csr(points, edge_of[order], weighted / 2, (size, count))
