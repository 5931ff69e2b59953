"""Layers for training code. Each finds the neighbours within what it is given, and has no weights.

The choice of neighbours is piecewise constant, and has no gradient. In the layers for points,
gradients reach the features through the edges' weights and their bandwidths. Half precision and
autocast are worked in float32.
"""

from typing import Any

import torch
from torch import Tensor

from cure_torch._core.checks import check_choice, check_integer, check_number, check_type
from cure_torch._core.device import resolve_device, resolve_precision
from cure_torch._core.tensors import as_tensor, check_finite
from cure_torch._energies.curvature import QUADRATIC, energy_value
from cure_torch._graph.features import METRICS, as_points
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import Edges, Weights
from cure_torch._labels.differentiable import differentiable_edges, solve
from cure_torch._labels.method import Method, default_tol
from cure_torch._labels.values import as_columns, as_known
from cure_torch._methods.denoise import PRESETS
from cure_torch._pipeline.inpaint import inpaint

__all__ = ["CurvatureLoss", "Denoiser", "LabelPropagation"]


class Denoiser(torch.nn.Module):
    """Removes white noise, as `denoiser(image, sigma)`: a prior for plug-and-play loops.

    It is `inpaint(image, noise=sigma, clip=False)`. Gradients flow to the image, with the groups of
    similar patches held fixed, and not to `sigma`.

    Args:
        quality: "fast", "balanced" or "best".
        seed: Shifts the grid of patches.

    Example:
        >>> Denoiser()(torch.rand(2, 3, 16, 16), 0.1).shape
        torch.Size([2, 3, 16, 16])
    """

    def __init__(self, quality: str = "balanced", *, seed: int = 0) -> None:
        super().__init__()
        check_choice("quality", quality, PRESETS)
        check_integer("seed", seed, 0)
        self.quality, self.seed = quality, seed

    def extra_repr(self) -> str:
        return repr(self.quality)

    def forward(self, image: Tensor, sigma: Any) -> Tensor:
        """Return the clean image.

        Args:
            image: (H, W), (C, H, W) or (B, C, H, W), of any range.
            sigma: The noise's standard deviation: a number, one for each image, or "auto".
        """
        check_type("image", image, Tensor)
        if not isinstance(sigma, str):
            sigma = as_tensor("sigma", sigma)
            count = len(image) if image.ndim == 4 else 1
            if sigma.numel() not in (1, count):
                raise ValueError(
                    f"sigma must be one number, or one for each of the {count} images; "
                    f"got the shape {tuple(sigma.shape)}"
                )
            sigma = sigma.reshape(-1, 1)
        return inpaint(
            image, method="tangent", quality=self.quality, clip=False, noise=sigma, seed=self.seed
        )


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

    Gradients flow to the features and the targets. Backward is one more solve.

    Args:
        method: "ldmm", "wnll", "cure" or "wecure".
        n_neighbors, metric, weights, curvature, max_iter: As in `propagate_labels`.
        tol: The relative residual to reach: by default 1e-3 in float32, and 1e-10 in float64.

    Example:
        >>> features = torch.randn(32, 4)
        >>> targets = torch.eye(2)[torch.arange(32) % 2]
        >>> LabelPropagation()(features, targets, torch.arange(32) < 6).shape
        torch.Size([32, 2])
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
        """Return (n, c) scores in float32 or float64, which equal `targets` on the known rows.

        A row with no path to a known one gets their mean, without a warning.

        Args:
            features: (n, d).
            targets: (n, c). The unknown rows are ignored.
            known: (n,) booleans.
        """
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

    It is small where the values vary smoothly over the features' graph. Gradients flow to both.

    Args:
        n_neighbors, metric, weights, curvature: As in `propagate_labels`.

    Example:
        >>> float(CurvatureLoss()(torch.randn(32, 4), torch.ones(32, 2)))
        0.0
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
        """Return the loss as a scalar, from (n, d) features and (n, c) values."""
        device, dtype = resolve_device(None, features), resolve_precision(None, features, values)
        with torch.autocast(device.type, enabled=False):
            edges = self._edges(features, device, dtype)
            columns = as_columns("values", values, edges.size).to(device, dtype)
            check_finite("values", columns)
            loss = energy_value(edges, columns, self.curvature) / columns.numel()
        return loss.to(features.device)
