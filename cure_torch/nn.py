"""Modules for training code. None has parameters: each finds neighbours within its own input.

Which points are neighbours is held fixed in the backward pass. Half precision and autocast inputs
are computed in float32. An overflow in either pass comes out as NaN, so that a `GradScaler` notices
it.
"""

from typing import Any

import torch
from torch import Tensor

from cure_torch._core.checks import check_choice, check_integer, check_number, check_type
from cure_torch._core.device import resolve_device, resolve_precision
from cure_torch._core.tensors import as_tensor
from cure_torch._graph.differentiable import differentiable_edges
from cure_torch._graph.energies.curvature import QUADRATIC, energy_value
from cure_torch._graph.features import METRICS, for_metric
from cure_torch._graph.weights import Edges, Weights, interleaved
from cure_torch._images.methods.denoise.rounds import PRESETS
from cure_torch._images.pipeline.inpaint import inpaint
from cure_torch._points.labels.differentiable import spread
from cure_torch._points.labels.episodes import as_episodes, known_rows
from cure_torch._points.labels.solve import GraphMethod, default_tol

__all__ = ["CurvatureLoss", "Denoiser", "LabelPropagation"]


class _Module(torch.nn.Module):
    """A module without parameters.

    An empty buffer records whether it was cast to half precision.
    """

    _cast: Tensor

    def __init__(self) -> None:
        super().__init__()
        self._add_buffer()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not hasattr(self, "_cast"):  # Pickles of versions 1 and 2 lack it.
            self._add_buffer()

    def _add_buffer(self) -> None:
        self.register_buffer("_cast", torch.empty(0, dtype=torch.float32), persistent=False)

    def _as_cast(self, result: Tensor) -> Tensor:
        return result.to(self._cast.dtype) if self._cast.dtype.itemsize == 2 else result


class Denoiser(_Module):
    """Removes white noise, as `denoiser(image, sigma)`: a prior for plug-and-play loops.

    It computes `inpaint(image, noise=sigma, clip=False)`. Exact gradients flow to the image and to
    `sigma`, with the choice of similar patches held fixed. Float64 input is computed in float64.

    Args:
        quality: "fast", "balanced" or "best": the trade-off between speed and accuracy.
        seed: The seed, which shifts the grid of reference patches.

    Examples:
        >>> import torch
        >>> from cure_torch.nn import Denoiser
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
            image: A tensor of shape (H, W), (C, H, W) or (B, C, H, W), with any range of values.
            sigma: The noise's standard deviation: a number, one for each image, or "auto".
        """
        check_type("image", image, Tensor)
        if image.ndim == 4 and len(image) == 0:
            return self._as_cast(image + (sigma.sum() if isinstance(sigma, Tensor) else 0))
        if image.ndim not in (2, 3, 4):
            raise ValueError(f"image must be (H, W), (C, H, W) or (B, C, H, W), got {image.shape}")
        batch = as_tensor("image", image)[(None,) * (4 - image.ndim)]
        if isinstance(sigma, str):
            is_lost, sigmas = _has_overflowed(batch), batch.new_zeros(())
        else:
            sigmas = _for_each_image(sigma, len(batch)).to(batch.device)
            is_lost = _has_overflowed(batch) | ~sigmas.isfinite()
            sigma = sigmas.masked_fill(is_lost, 0)[..., 0, 0]

        options: Any = {"quality": self.quality, "seed": self.seed, "clip": False, "noise": sigma}
        safe = batch.masked_fill(is_lost, 0) if batch.is_floating_point() else batch
        precision = resolve_precision(None, image)
        clean = inpaint(safe, method="tangent", precision=precision, **options)
        if clean.is_floating_point():
            # As a factor, NaN also reaches the gradients.
            factor = torch.zeros_like(is_lost, dtype=clean.dtype).masked_fill(is_lost, torch.nan)
            clean = torch.where(is_lost, (batch + sigmas.to(clean.dtype)) * factor, clean)
        return self._as_cast(clean.reshape(image.shape))


def _for_each_image(sigma: Any, count: int) -> Tensor:
    if isinstance(sigma, float):
        sigma = torch.tensor(sigma, dtype=torch.float64, device="cpu")
    sigma = as_tensor("sigma", sigma)
    if sigma.numel() != 1 and sigma.numel() != count:
        raise ValueError(
            f"sigma must be one number, or one for each of the {count} images; "
            f"got the shape {tuple(sigma.shape)}"
        )
    return sigma.reshape(-1, 1, 1, 1).expand(count, 1, 1, 1)


def _has_overflowed(batch: Tensor) -> Tensor:
    """Flag the images with an infinity, or a whole channel of NaN. Other NaNs are mere gaps."""
    is_lost = batch.isinf().any((2, 3), keepdim=True) | batch.isnan().all((2, 3), keepdim=True)
    return is_lost.any(1, keepdim=True)


class _GraphModule(_Module):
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

    def _edges(self, points: Tensor, like: Tensor) -> Edges:
        points = for_metric(points.to(like.device), self.metric)
        return differentiable_edges(points, self.n_neighbors, self.weights, like.dtype)


def _prepared(features: Tensor, name: str, values: Tensor) -> tuple[Tensor, Tensor]:
    """Return episodes, with the values on the device and in the precision of the work."""
    points, columns = as_episodes(features, name, values)
    return points, columns.to(
        resolve_device(None, features), resolve_precision(None, features, values)
    )


class LabelPropagation(_GraphModule):
    """Spreads the targets of the known rows over a batch: `layer(features, targets, known)`.

    Gradients flow to the features and the targets. The backward pass costs one more solve.

    Args:
        method: One of the paper's energies: "ldmm", "wnll", "cure" or "wecure".
        n_neighbors: The number of neighbours of each row.
        metric: The distance between rows: "euclidean" or "cosine".
        weights: How distances become weights. The default is `Weights(sharpness=2.0)`.
        curvature: The weight of the curvature term, which is the paper's lambda.
        max_iter: The largest number of solver steps.
        tol: The relative residual to reach: by default 1e-3 in float32, and 1e-10 in float64.

    Examples:
        >>> import torch
        >>> from cure_torch.nn import LabelPropagation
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

    def _settings(self, dtype: torch.dtype) -> GraphMethod:
        tol = default_tol(dtype, 1e-3) if self.tol is None else self.tol
        return GraphMethod(self.method, self.weights, self.curvature, tol, self.max_iter)

    def forward(self, features: Tensor, targets: Tensor, known: Tensor) -> Tensor:
        """Return scores in the shape of `targets`, which they equal on the known rows.

        A row with no path to a known one gets their mean, or zero if none is known. All three
        arguments may have a leading axis of episodes, which are solved apart.

        Args:
            features: The rows' features, of shape (n, d).
            targets: Values of shape (n, c), such as one-hot classes. Unknown rows are ignored.
            known: Booleans of shape (n,), which are true for the rows whose targets are given.
        """
        points, columns = _prepared(features, "targets", targets)
        flags = known_rows(known, columns)
        with torch.autocast(columns.device.type, enabled=False):
            if columns.numel():
                edges, settings = self._edges(points, columns), self._settings(columns.dtype)
                scores = spread(settings, edges, columns, flags, thorough=False)
            else:
                scores = columns + points.sum().to(columns)
        return self._as_cast(scores.reshape(targets.shape).to(features.device))


class CurvatureLoss(_GraphModule):
    """The CURE energy as a regulariser, called as `loss(features, values)`.

    The loss is u^T (L + curvature L^T L) u divided by the number of values, where u holds the
    values and L is the Laplacian of the features' nearest-neighbour graph. It is small where the
    values vary smoothly over that graph. Gradients flow to both arguments.

    Args:
        n_neighbors: The number of neighbours of each row.
        metric: The distance between rows: "euclidean" or "cosine".
        weights: How distances become weights. The default is `Weights(sharpness=2.0)`.
        curvature: The weight of the curvature term, which is the paper's lambda.

    Examples:
        >>> import torch
        >>> from cure_torch.nn import CurvatureLoss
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

    def forward(self, features: Tensor, values: Tensor) -> Tensor:
        """Return the loss as a scalar, from (n, d) features and (n, c) values.

        With a leading axis of episodes it is their mean. With no rows it is zero.
        """
        points, columns = _prepared(features, "values", values)
        with torch.autocast(columns.device.type, enabled=False):
            if columns.numel():
                edges = interleaved(self._edges(points, columns))
                nodes = columns.transpose(0, 1).flatten(0, 1)
                loss = energy_value(edges, nodes, self.curvature) / columns.numel()
            else:
                loss = columns.sum() + points.sum().to(columns)
        return self._as_cast(loss.to(features.device))
