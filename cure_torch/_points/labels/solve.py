"""The solve that every job on points comes down to (the paper's Algorithm 2.1)."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from cure_torch._core.checks import check_choice, check_integer, check_number, check_type
from cure_torch._core.notices import warn
from cure_torch._core.solver import SolveReport, minimise
from cure_torch._graph.energies.curvature import QUADRATIC, CurvatureEnergy, Terms, emphasis
from cure_torch._graph.energies.total_variation import minimise_total_variation
from cure_torch._graph.graph import Graph
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import Weights

METHODS = ("auto", *QUADRATIC, "wntv")

# Split Bregman closes in slowly, and its residual is a step's size. It counts as this much smaller.
_BREGMAN_SLACK = 100


class UnreachedWarning(UserWarning):
    """Some points have no path in the graph to a known one."""


UnreachedWarning.__module__ = "cure_torch"  # What users save must not name a private module.


@dataclass(frozen=True)
class GraphMethod:
    """A method on a graph with its settings, which are checked once.

    name, weights, curvature, tol, max_iter: As in `propagate_labels`.
    bregman_rounds: Stop "wntv" after so many gentle rounds, and not at its minimiser.
    variant: The terms of the energy, if they differ from those that `name` stands for.
    """

    name: str
    weights: Weights
    curvature: float
    tol: float
    max_iter: int
    bregman_rounds: int | None = None
    variant: Terms | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.name, METHODS)
        check_type("weights", self.weights, Weights)
        check_number("curvature", self.curvature, zero=True)
        check_number("tol", self.tol)
        check_integer("max_iter", self.max_iter)

    def terms(self, known: Tensor, dtype: torch.dtype) -> tuple[Tensor, float]:
        """Return the diagonal of D, and lambda."""
        return emphasis(known, self.is_weighted, dtype), self.effective_curvature

    @property
    def is_weighted(self) -> bool:
        return self._terms.weighted

    @property
    def effective_curvature(self) -> float:
        """The curvature weight lambda, which is zero for the methods without that term."""
        return self.curvature if self._terms.curved else 0

    @property
    def _terms(self) -> Terms:
        quadratic = {"auto": "wecure", "wntv": "wnll"}.get(self.name, self.name)
        return self.variant or QUADRATIC[quadratic]

    def solve(
        self, laplacian: Laplacian, values: Tensor, known: Tensor
    ) -> tuple[Tensor, SolveReport]:
        """Extend (n, c) `values` from the known rows. Rows out of reach get the known rows' mean.

        A curved energy hardly feels the smoothest errors, so a small residual does not rule them
        out. The plain Laplacian does feel them: so its solution is the start.
        """
        known_rows, free = known[:, None], ~known[:, None]
        mean = torch.where(known_rows, values, 0).sum(0) / known.sum()
        u = torch.where(known_rows, values - mean, 0)
        d, curvature = self.terms(known, values.dtype)
        steps = 0
        if curvature or self.name == "wntv":
            plain = CurvatureEnergy(laplacian, d, 0)
            u, first = minimise(plain, u, free, tol=self.tol, max_iter=self.max_iter)
            steps = first.steps
        if self.name != "wntv":
            energy = CurvatureEnergy(laplacian, d, curvature, self._terms.plain_curvature)
            u, report = minimise(energy, u, free, tol=self.tol, max_iter=self.max_iter)
        elif self.bregman_rounds is None:
            tol = _BREGMAN_SLACK * self.tol
            u, report = minimise_total_variation(
                laplacian, d, u, free, tol=tol, max_iter=self.max_iter
            )
        else:
            value_range = u.amax() - u.amin()
            u, rounds = minimise_total_variation(
                laplacian, d, u, free, tol=0, max_iter=self.bregman_rounds, threshold=value_range
            )
            report = replace(first, steps=rounds.steps)
        report = replace(report, steps=steps + report.steps)
        return torch.where(known_rows, values, u + mean), report


def default_tol(dtype: torch.dtype, single: float) -> float:
    """Return the default tolerance. It is tight in float64, as finite differences need."""
    return 1e-10 if dtype == torch.float64 else single


def onto_nodes(graph: Graph, nodes: int, values: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """Average the known values of identical points, and say which nodes then have one."""
    node_of = graph.node_of(values.device)
    counts = values.new_zeros(nodes).index_add_(0, node_of, known.to(values.dtype))
    sums = values.new_zeros(nodes, values.shape[1])
    sums = sums.index_add(0, node_of, torch.where(known[:, None], values, 0))
    return sums / counts.clamp(min=1)[:, None], counts > 0


def warn_if_unreached(reached: Tensor, outcome: str) -> None:
    if count := int((~reached).sum()):
        warn(
            f"{count} of {len(reached)} points are not connected to any known point, so {outcome}. "
            "Give one of them a value, or raise n_neighbors.",
            UnreachedWarning,
        )
