"""Leave-one-out predictions: the graph's answer at each known node without that node's value.

This takes no solve for each node. Let S be the energy's matrix reduced to the known nodes. Leaving
out node i changes its value by -(A u)_i / S_ii, and a few extra columns, the probes, measure S_ii.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cure_torch._core.solver import Energy, SolveReport, minimise
from cure_torch._graph.energies.curvature import CurvatureEnergy, emphasis
from cure_torch._graph.energies.data_term import SoftData
from cure_torch._graph.laplacian import Laplacian
from cure_torch._points.labels.solve import GraphMethod

_FEWEST_PROBES, _MOST_PROBES = 6, 64
_PROBE_ENTRIES = 200_000  # Small graphs can afford more probes, up to one for each known node.
_LEAST_STIFFNESS = 1e-3  # Below this share of the mean S_ii, no other known node is in reach.
_LENIENCE = 5.0  # In the lenient solve, the graph pulls this many times as hard as a known value.
_ROUGH_TOL, _ROUGH_STEPS = 1e-3, 500


class Solved(NamedTuple):
    """A solution, and its leave-one-out values.

    values: (n, c).
    held_out: (m, c), for the known nodes in order.
    """

    values: Tensor
    held_out: Tensor


class HeldOut:
    """Solves that extend (n, c) `values` from the `known` nodes."""

    def __init__(self, laplacian: Laplacian, values: Tensor, known: Tensor, seed: int) -> None:
        self._laplacian, self._values, self._known = laplacian, values, known
        self._given = values[known]
        self._mean = self._given.mean(0)
        self._probes = values.new_zeros(len(values), _probe_count(len(values), len(self._given)))
        self._probes[known] = _signs(self._given, self._probes.shape[1], seed)
        self._plain = CurvatureEnergy(laplacian, emphasis(known, True, values.dtype), 0)

    def firm(self, method: GraphMethod) -> tuple[Solved, SolveReport]:
        """Solve with the method itself, which holds the known values fixed."""
        columns = torch.cat([self._values, self._probes], 1)
        u, report = method.solve(self._laplacian, columns, self._known)
        energy = CurvatureEnergy(self._laplacian, *method.terms(self._known, u.dtype))
        # Centred values lose fewer digits in the product.
        product = energy(u - u[self._known].mean(0))
        forces, probed = self._split(self._at_known(product, u))
        stiffness = self._diagonal(probed)
        held_out = torch.where(_in_reach(stiffness), self._given - forces / stiffness, self._mean)
        return Solved(self._split(u)[0], held_out), report

    def lenient(self, stiffness: Tensor) -> Solved:
        """Solve with the known values as a soft penalty, so that many right ones outvote a wrong
        one.
        """
        pull = self._known[:, None] * stiffness / _LENIENCE
        source = pull * torch.cat([self._values - self._mean, self._probes], 1)
        energy, free = SoftData(self._plain, pull), torch.ones_like(self._known[:, None])
        u, probed = self._split(_solve_roughly(energy, torch.zeros_like(source), free, source))
        self_influence = self._diagonal(probed[self._known]).clamp(0, 1)
        others = u[self._known] - self_influence * (self._given - self._mean)
        held_out = torch.where(self_influence < 0.99, others / (1 - self_influence), 0)
        return Solved(u + self._mean, held_out + self._mean)

    def remoteness(self, reached: Tensor) -> tuple[Solved, Tensor]:
        """Return how long a random walk takes to reach a known node, and that solve's mean S_ii."""
        start = torch.cat([torch.zeros_like(self._probes[:, :1]), self._probes], 1)
        source = torch.zeros_like(start)
        source[:, 0] = reached
        u = _solve_roughly(self._plain, start, ~self._known[:, None], source)
        forces, probed = self._split(self._at_known(self._plain(u) - source, u))
        stiffness = self._diagonal(probed)
        times = torch.where(reached[:, None], u[:, :1], torch.inf)
        held_out = torch.where(_in_reach(stiffness), -forces / stiffness, torch.inf)
        return Solved(times, held_out), stiffness.mean().clamp(min=0)

    def _at_known(self, product: Tensor, u: Tensor) -> Tensor:
        """Return the known rows of A u, for a solution u that includes the probes.

        A solve leaves small residuals around each known node, which belong to its force. With a
        probe for each node, the probes' solutions say whose they are.
        """
        signs, spread = self._probes[self._known], self._split(u)[1]
        if signs.shape[1] < len(signs):
            return product[self._known]
        return (signs.double() @ (spread.double().T @ product.double())).to(u.dtype)

    def _split(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        count = self._probes.shape[1]
        return columns[:, :-count], columns[:, -count:]

    def _diagonal(self, probed: Tensor) -> Tensor:
        """Return the (m, 1) diagonal of a matrix on the known nodes, from its product with the
        probes.
        """
        return (probed * self._probes[self._known]).sum(1, keepdim=True)


def _solve_roughly(energy: Energy, start: Tensor, free: Tensor, source: Tensor) -> Tensor:
    return minimise(energy, start, free, tol=_ROUGH_TOL, max_iter=_ROUGH_STEPS, source=source)[0]


def _probe_count(nodes: int, known: int) -> int:
    affordable = max(_FEWEST_PROBES, _PROBE_ENTRIES // nodes)
    return min(known, _MOST_PROBES, affordable)


def _signs(given: Tensor, count: int, seed: int) -> Tensor:
    """Return an (m, count) matrix with one random sign in each row.

    Nodes that share a probe disturb each other's S_ii if they are near. So like values, which
    often are, are dealt to different probes.
    """
    generator = torch.Generator().manual_seed(seed % 2**63)
    signs = 2 * torch.randint(2, (len(given), 1), generator=generator, device="cpu") - 1
    keys = given.argmax(1) if given.shape[1] > 1 else given[:, 0]
    probe = keys.argsort(stable=True).argsort() % count
    return signs.to(given) * (probe[:, None] == torch.arange(count, device=given.device))


def _in_reach(stiffness: Tensor) -> Tensor:
    return stiffness > _LEAST_STIFFNESS * stiffness.abs().mean()
