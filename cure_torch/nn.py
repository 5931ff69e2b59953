"""Layers for training code. Each builds the neighbour graph of the batch that it is given.

Gradients reach the features through the weights and their bandwidths; the choice of neighbours is
piecewise constant, and has none. Half precision and autocast are worked in float32.
"""

import torch
from torch import Tensor

from cure_torch._checks import check_choice, check_finite, check_integer, check_number, check_type
from cure_torch._device import resolve_device, resolve_precision
from cure_torch._energies.curvature import QUADRATIC, energy_value
from cure_torch._graph.features import METRICS, as_points
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import Edges, Weights
from cure_torch._labels.differentiable import differentiable_edges, solve
from cure_torch._labels.method import Method, default_tol
from cure_torch._labels.values import as_columns, as_known

__all__ = ["CurvatureLoss", "LabelPropagation"]


class _GraphModule(torch.nn.Module):
    """Holds the settings of the graph."""

    def __init__(
        self, n_neighbors: int, metric: str, weights: Weights | None, curvature: float
    ) -> None:
        super().__init__()
        weights = Weights(sharpness=2.0) if weights is None else weights
        check_integer("n_neighbors", n_neighbors)
        check_choice("metric", metric, METRICS)
        check_type("weights", weights, Weights)
        check_number("curvature", curvature, zero=True)
        self.n_neighbors, self.metric = n_neighbors, metric
        self.weights, self.curvature = weights, curvature

    def extra_repr(self) -> str:
        return f"n_neighbors={self.n_neighbors}, metric={self.metric!r}, curvature={self.curvature}"

    def _edges(self, features: Tensor, device: torch.device, dtype: torch.dtype) -> Edges:
        check_type("features", features, Tensor)
        points = as_points(features, self.metric, device)
        return differentiable_edges(points, self.n_neighbors, self.weights, "auto", dtype)


class LabelPropagation(_GraphModule):
    """Spreads the targets of the known rows over a batch: `layer(features, targets, known)`.

    `features` is (n, d), `targets` (n, c) and `known` (n,) booleans. The result is (n, c), in
    float32 or float64, and equals `targets` on the known rows. A row with no path to a known one
    gets their mean, without a warning. Backward is one more solve.

    Args:
        method: "ldmm", "wnll", "cure" or "wecure".
        n_neighbors, metric, weights, curvature, max_iter: As in `propagate_labels`.
        tol: The relative residual to reach: by default 1e-3 in float32, and 1e-10 in float64.
    """

    def __init__(
        self,
        method: str = "wecure",
        *,
        n_neighbors: int = 15,
        metric: str = "euclidean",
        weights: Weights | None = None,
        curvature: float = 1.0,
        tol: float | None = None,
        max_iter: int = 2000,
    ) -> None:
        super().__init__(n_neighbors, metric, weights, curvature)
        check_choice("method", method, ("auto", *QUADRATIC))
        self.method, self.tol, self.max_iter = method, tol, max_iter
        self._settings(torch.float32)

    def extra_repr(self) -> str:
        return f"{self.method!r}, {super().extra_repr()}"

    def _settings(self, dtype: torch.dtype) -> Method:
        tol = default_tol(dtype, 1e-3) if self.tol is None else self.tol
        return Method(self.method, self.weights, self.curvature, tol, self.max_iter)

    @torch.compiler.disable
    def forward(self, features: Tensor, targets: Tensor, known: Tensor) -> Tensor:
        device, dtype = resolve_device(None, features), resolve_precision(None, features, targets)
        with torch.autocast(device.type, enabled=False):
            edges = self._edges(features, device, dtype)
            columns = as_columns("targets", targets, edges.size).to(device, dtype)
            flags = as_known(known, "targets", columns)
            laplacian = Laplacian(edges, symmetric=self.weights.symmetric)
            u = solve(self._settings(dtype), laplacian, edges, columns, flags, staged=False)
        return u.reshape(targets.shape).to(features.device)


class CurvatureLoss(_GraphModule):
    """The CURE energy u^T (L + curvature L^T L) u over n c, as `loss(features, values)`.

    It is small where the (n, c) `values` vary smoothly over the graph of the (n, d) `features`.
    Gradients flow to both. The arguments are those of `propagate_labels`.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 15,
        metric: str = "euclidean",
        weights: Weights | None = None,
        curvature: float = 1.0,
    ) -> None:
        super().__init__(n_neighbors, metric, weights, curvature)

    @torch.compiler.disable
    def forward(self, features: Tensor, values: Tensor) -> Tensor:
        device, dtype = resolve_device(None, features), resolve_precision(None, features, values)
        with torch.autocast(device.type, enabled=False):
            edges = self._edges(features, device, dtype)
            columns = as_columns("values", values, edges.size).to(device, dtype)
            check_finite("values", columns)
            loss = energy_value(edges, columns, self.curvature) / columns.numel()
        return loss.to(features.device)
