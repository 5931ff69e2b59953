"""Checks Section 5 of the paper numerically: the discrete energy's continuum limits.

We take the two terms that involve no labels, with eta = 1 on the unit disc, so sigma = pi / 8:

    discrete   sum_ij W_ij (u_i - u_j)^2 / (n^2 eps^2) + lambda sum_i (L u)_i^2 / (n^3 eps^4)
    nonlocal   the same with integrals for the sums
    local      2 sigma int |grad u|^2 + lambda sigma^2 int (Laplace u)^2

u = (sin pi x sin pi y)^2 vanishes on the boundary with its gradient, as the theorem requires.
"""

import math
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.signal import fftconvolve
from scipy.spatial import KDTree

from cure_torch import interpolate
from cure_torch._app.reproduce.experiment import Experiment, Row
from cure_torch._app.reproduce.pictures import save_figure
from cure_torch._graph.energies.curvature import energy_value
from cure_torch._graph.weights import Edges

_SIGMA = math.pi / 8


def _bump(x: Any, y: Any) -> Any:
    return (np.sin(math.pi * x) * np.sin(math.pi * y)) ** 2


def local_energy(curvature: float) -> float:
    """Return the local energy in closed form. Its integrals are 3 pi^2 / 8 and 2 pi^4."""
    return 2 * _SIGMA * 3 * math.pi**2 / 8 + curvature * _SIGMA**2 * 2 * math.pi**4


def nonlocal_energy(bandwidth: float, curvature: float, cells: int) -> float:
    """Return the nonlocal energy, by the midpoint rule on a grid with `cells` cells a side."""
    centres = (np.arange(cells) + 0.5) / cells
    u = _bump(centres[:, None], centres)
    offsets = np.arange(-math.ceil(bandwidth * cells), math.ceil(bandwidth * cells) + 1) / cells
    # A cell on the disc's rim counts by the share of it that lies inside.
    inside = (0.5 + (bandwidth - np.hypot(offsets[:, None], offsets)) * cells).clip(0, 1)
    kernel = inside / (bandwidth * cells) ** 2
    lu = u * fftconvolve(np.ones_like(u), kernel, "same") - fftconvolve(u, kernel, "same")
    return float(2 * (u * lu).mean() / bandwidth**2 + curvature * (lu**2).mean() / bandwidth**4)


def discrete_energy(count: int, bandwidth: float, curvature: float, seed: int) -> float:
    """Return the discrete energy on uniform random points, computed by the library's own code."""
    points = np.random.default_rng(seed).random((count, 2))
    pairs = KDTree(points).query_pairs(bandwidth, output_type="ndarray")
    a, b = torch.from_numpy(pairs).int().T
    weights = torch.full((2 * len(a),), 1 / (count * bandwidth**4), dtype=torch.float64)
    edges = Edges(torch.cat([a, b]), torch.cat([b, a]), weights, count)
    u = torch.from_numpy(_bump(*points.T))[:, None]
    # The library counts each pair once in the first term, where the paper counts it twice.
    return 2 * float(energy_value(edges, u, curvature / 2)) / count


def run(experiment: Experiment) -> list[Row]:
    settings = experiment["settings"]
    curvature, fixed, cells = settings["curvature"], settings["bandwidth"], settings["cells"]
    counts, seeds = experiment["points"], range(experiment["draws"])

    def measure(count: int, seed: int) -> dict[str, float]:
        return {"energy": discrete_energy(count, fixed, curvature, seed)}

    cases = [{"count": count, "seed": seed} for count, seed in product(counts, seeds)]
    runs = experiment.measure(cases, measure)
    summary = []
    limit = nonlocal_energy(fixed, curvature, cells)
    for count in counts:
        energies = [row["energy"] for row in runs if row["count"] == count]
        summary.append(_comparison("discrete", count, fixed, energies, limit))
    limit = local_energy(curvature)
    for bandwidth in experiment["bandwidths"]:
        energies = [nonlocal_energy(bandwidth, curvature, cells)]
        summary.append(_comparison("nonlocal", None, bandwidth, energies, limit))
    _draw_gaps(experiment, summary)
    _draw_spikes(experiment)
    return summary


def _comparison(
    kind: str, count: int | None, bandwidth: float, energies: list[float], limit: float
) -> Row:
    return {
        "energy": kind,
        "points": count,
        "bandwidth": bandwidth,
        "value": fmean(energies),
        "limit": limit,
        "relative gap": fmean(abs(energy / limit - 1) for energy in energies),
    }


def _draw_gaps(experiment: Experiment, summary: list[Row]) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = (("discrete", "points", "nonlocal"), ("nonlocal", "bandwidth", "local"))
    for axes, (kind, variable, goal) in zip(figure.subplots(1, 2), panels, strict=True):
        rows = [row for row in summary if row["energy"] == kind]
        ticks = [row[variable] for row in rows]
        axes.loglog(ticks, [row["relative gap"] for row in rows], "o-")
        axes.set(xlabel=variable, ylabel="relative gap", title=f"{kind} against {goal}")
        axes.minorticks_off()
        axes.set_xticks(ticks, map(str, ticks))
    save_figure(figure, experiment.output / "convergence.png")


def _draw_spikes(experiment: Experiment) -> None:
    """From a few known values the Laplacian gives spikes, and CURE a smooth surface."""
    side = np.linspace(0, 1, 61)
    x, y = np.meshgrid(side, side)
    known = np.zeros(x.shape, bool)
    known[6::16, 6::16] = True
    values = np.sin(2 * math.pi * x) * np.cos(math.pi * y)
    points = torch.from_numpy(np.column_stack([x.ravel(), y.ravel()]))
    figure = Figure(figsize=(12, 4), layout="constrained")
    for number, method in enumerate(("ldmm", "cure", "wecure"), 1):
        options: dict[str, Any] = {
            "method": method,
            "curvature": 100.0,
            "device": experiment.device,
        }
        surface = interpolate(points, values.ravel(), known.ravel(), tol=1e-8, **options)
        axes: Any = figure.add_subplot(1, 3, number, projection="3d")
        axes.plot_surface(x, y, surface.reshape(x.shape), cmap="viridis", rcount=61, ccount=61)
        axes.set(title=f"{method}, from {known.sum()} values", zlim=(-1, 1))
    save_figure(figure, experiment.output / "spikes.png")
