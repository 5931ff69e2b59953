"""Self-tuned Gaussian weights on the edges to each point's neighbours."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from cure_torch._core.checks import check_integer, check_number, check_type

# No edge is weaker than exp(-12), so that a solve can feel every edge that joins the graph.
_LARGEST_EXPONENT = 12.0


@dataclass(frozen=True, kw_only=True)
class Weights:
    """How distances become weights: w(x, y) = exp(-sharpness (|x - y| / sigma)^exponent).

    The paper's are `Weights(bandwidth_neighbor=20, sharpness=1, shared_bandwidth=False)`.

    Attributes:
        bandwidth_neighbor: The bandwidth sigma(x) is the distance from x to its neighbour of this
            rank.
        sharpness: Larger values favour the nearest neighbours.
        shared_bandwidth: Use sigma(x) sigma(y) for sigma^2, but at least half of sigma(x)^2.
            This keeps points in dense regions from becoming hubs.
        normalise: Scale each point's weights to sum to 1.
        symmetric: Use (W + W^T) / 2.
        exponent: 2 gives a Gaussian. 4 gives a flatter top and a steeper edge.

    Examples:
        >>> from cure_torch import Weights, propagate_labels
        >>> soft = Weights(sharpness=1.0)
        >>> propagate_labels([[0.0], [0.1], [5.0]], [1, -1, 2], weights=soft).labels.tolist()
        [1, 1, 2]
    """

    bandwidth_neighbor: int = 10
    sharpness: float = 4.0
    shared_bandwidth: bool = True
    normalise: bool = False
    symmetric: bool = True
    exponent: float = 2.0

    def __post_init__(self) -> None:
        check_integer("bandwidth_neighbor", self.bandwidth_neighbor)
        check_number("sharpness", self.sharpness)
        check_number("exponent", self.exponent)
        if self.exponent < 2:
            raise ValueError(f"exponent must be at least 2, got {self.exponent}")
        for name in ("shared_bandwidth", "normalise", "symmetric"):
            check_type(name, getattr(self, name), bool)


Weights.__module__ = "cure_torch"  # What users save must not name a private module.


class Edges(NamedTuple):
    """The entries of a sparse square matrix, such as W. Repeated entries add up.

    rows, columns, values: One for each entry.
    size: The side of W.
    """

    rows: Tensor
    columns: Tensor
    values: Tensor
    size: int


def gaussian(indices: Tensor, distances: Tensor, weights: Weights) -> Tensor:
    """Return the (..., n, k) weights for squared distances that are sorted nearest first."""
    if distances.shape[-1] == 0:
        return distances
    local_bandwidth = distances[..., min(weights.bandwidth_neighbor, distances.shape[-1]) - 1, None]
    # Among duplicates the bandwidth is zero. Its floor follows the data's scale, and is high
    # enough that gradients, which divide by it twice, stay finite.
    typical = distances.detach().mean((-2, -1), keepdim=True)
    bandwidth = local_bandwidth.clamp(min=torch.where(typical > 1e-20, 1e-12 * typical, 1))
    if weights.shared_bandwidth:
        sigma = bandwidth.sqrt()
        theirs = sigma[..., 0].gather(-1, indices.flatten(-2)).view(indices.shape)
        bandwidth = torch.maximum(sigma * theirs, bandwidth / 2)
    power = weights.exponent / 2
    farthest = (_LARGEST_EXPONENT / weights.sharpness) ** (1 / power) * bandwidth
    relative = torch.minimum(distances, farthest) / bandwidth
    values = torch.exp(-weights.sharpness * relative**power)
    return values / values.sum(-1, keepdim=True) if weights.normalise else values


def weighted_edges(indices: Tensor, distances: Tensor, weights: Weights) -> Edges:
    """Return W for each point's neighbours. Any leading axes hold separate graphs."""
    size = indices.shape[-2]
    rows = torch.arange(size, device=indices.device, dtype=torch.int32)
    rows, columns = rows[:, None].expand(indices.shape).flatten(-2), indices.flatten(-2).int()
    values = gaussian(indices, distances, weights).flatten(-2)
    if weights.symmetric:
        rows, columns = torch.cat([rows, columns], -1), torch.cat([columns, rows], -1)
        values = torch.cat([values, values], -1) / 2
    return Edges(rows, columns, values, size)


def interleaved(episodes: Edges) -> Edges:
    """Return E graphs as one, in which point i of episode e is node i E + e."""
    rows, columns, values, size = episodes
    count = len(values)
    episode = torch.arange(count, device=rows.device, dtype=rows.dtype)[:, None]
    nodes = [(points * count + episode).flatten() for points in (rows, columns)]
    return Edges(nodes[0], nodes[1], values.flatten(), size * count)
