"""Values that are known at some rows, laid onto the nodes of a graph."""

import torch
from torch import Tensor

from cure_torch._graph.graph import Graph
from cure_torch._graph.weights import Weights
from cure_torch._points.labels.solve import onto_nodes


class Problem:
    """A graph with (n, c) `values`, which count at the m `known` rows.

    Attributes:
        features: The rows' features, if the graph was built from any.
        node_of: (n,), the node of each row.
        rows: (m,), the known rows.
        given: (m, c), their values.
        slots: (m,), the place of each one's node among the known nodes.
        node_values: (nodes, c), the mean of each node's known values.
        known_nodes: Whether a node has any.
        reached_nodes: Whether it has a path to one that has.
    """

    def __init__(self, graph: Graph, weights: Weights, values: Tensor, known: Tensor) -> None:
        self.features = graph.features
        self.laplacian = graph.laplacian(weights, values.device, values.dtype)
        self.node_of = graph.node_of(values.device)
        self.rows = known.nonzero()[:, 0]
        self.given = values[self.rows]
        self.node_values, self.known_nodes = onto_nodes(graph, self.laplacian.size, values, known)
        self.reached_nodes = self.laplacian.reached(self.known_nodes)
        self.slots = (self.known_nodes.cumsum(0) - 1)[self.node_of[self.rows]]
        ones = torch.ones_like(self.slots)
        self._copies = torch.zeros_like(ones).index_add_(0, self.slots, ones)[self.slots, None] - 1

    def held_out(self, at_nodes: Tensor) -> Tensor:
        """Return each known row's held-out value: its duplicates' mean, or else its node's."""
        means = self.node_values[self.node_of[self.rows]]
        of_copies = (means * (self._copies + 1) - self.given) / self._copies.clamp(min=1)
        return torch.where(self._copies > 0, of_copies, at_nodes[self.slots])

    def held_out_remoteness(self, at_nodes: Tensor) -> Tensor:
        """Return each known row's remoteness, which is zero if a duplicate of it is known too."""
        return torch.where(self._copies > 0, 0, at_nodes[self.slots])[:, 0]
