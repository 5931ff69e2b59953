"""The differentiable layer: time beside a dense solve, and memory."""

from statistics import median

import torch
from torch import Tensor

from benchmarks.harness import Bench, Rows, in_fresh_process, timed
from cure_torch import nn
from cure_torch._energies.curvature import CurvatureEnergy
from cure_torch._graph.laplacian import Laplacian


def _batch(count: int, device: str) -> tuple[Tensor, Tensor, Tensor]:
    """Ten overlapping classes in 128 dimensions, a tenth of the rows labelled."""
    generator = torch.Generator().manual_seed(0)
    classes = torch.randint(10, (count,), generator=generator)
    features = torch.randn(10, 128, generator=generator)[classes] / 3
    features += torch.randn(count, 128, generator=generator)
    targets, known = torch.eye(10)[classes], torch.arange(count) % 10 == 0
    return features.to(device).requires_grad_(), targets.to(device), known.to(device)


def _step(
    module: nn.LabelPropagation, features: Tensor, targets: Tensor, known: Tensor
) -> tuple[float, float]:
    scores, forward = timed(module, features, targets, known)
    return forward, timed((scores - targets).square().sum().backward)[1]


def _dense_layer(
    module: nn.LabelPropagation, features: Tensor, targets: Tensor, known: Tensor
) -> Tensor:
    """The same graph and the same system, formed and solved densely."""
    edges = module._edges(features, features.device, features.dtype)
    w = features.new_zeros(edges.size, edges.size).index_put(
        (edges.rows, edges.columns), edges.values, accumulate=True
    )
    d = torch.where(known, len(known) / known.sum(), 1)[:, None]
    laplacian, v = w.sum(1).diag() - w, (d * w + w * d.T) / 2
    a = (v.sum(1).diag() - v + module.curvature * laplacian @ (d * laplacian))[~known]
    return torch.linalg.solve(a[:, ~known], -a[:, known] @ targets[known])


def layer(bench: Bench) -> Rows:
    """`nn.LabelPropagation` on 1,024 x 128, in milliseconds: medians of 30."""
    module = nn.LabelPropagation()
    features, targets, known = inputs = _batch(1024, bench.device)
    laplacian = Laplacian(module._edges(features, features.device, features.dtype), symmetric=True)
    method = module._settings(features.dtype)
    energy = CurvatureEnergy(laplacian, *method.terms(known, features.dtype))
    system = energy(torch.eye(1024, device=bench.device))[~known]
    matrix, rhs = system[:, ~known].contiguous(), -system[:, known] @ targets[known]

    runs = []
    for _ in range(30):
        scores, dense_forward = timed(_dense_layer, module, *inputs)
        dense_backward = timed((scores - targets[~known]).square().sum().backward)[1]
        sparse_solve = timed(method.solve, laplacian, targets, known, staged=False)[1]
        dense_solve = timed(torch.linalg.solve, matrix, rhs)[1]
        runs.append(
            (sparse_solve, *_step(module, *inputs), dense_solve, dense_forward, dense_backward)
        )
    times = [1000 * median(column) for column in zip(*runs, strict=True)]
    for name, own in (("ours", times[:3]), ("torch.linalg.solve", times[3:])):
        yield {"solver": name} | dict(zip(("solve alone", "forward", "backward"), own, strict=True))


def _large_step(device: str) -> tuple[float, float]:
    return _step(nn.LabelPropagation(), *_batch(50_000, device))


def layer_memory(bench: Bench) -> Rows:
    """One forward and backward pass on 50,000 x 128."""
    (forward, backward), peak = in_fresh_process(_large_step, bench.device)
    yield {"forward (s)": forward, "backward (s)": backward, "peak GiB": peak}


SECTIONS = (layer, layer_memory)
