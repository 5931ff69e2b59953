"""Training code: the time and the memory of both passes."""

from functools import partial
from itertools import product
from statistics import median

import numpy as np
import torch
from sklearn.datasets import load_sample_image
from torch import Tensor

from benchmarks.harness import Bench, Rows, in_fresh_process, timed
from cure_torch import inpaint, nn
from cure_torch._core.solver import minimise
from cure_torch._graph.energies.curvature import CurvatureEnergy
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.weights import interleaved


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
    edges = interleaved(module._edges(features[None], features))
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
    laplacian = Laplacian(interleaved(module._edges(features[None], features)), symmetric=True)
    method = module._settings(features.dtype)
    energy = CurvatureEnergy(laplacian, *method.terms(known, features.dtype))
    system = energy(torch.eye(1024, device=bench.device))[~known]
    matrix, rhs = system[:, ~known].contiguous(), -system[:, known] @ targets[known]

    runs, start = [], (targets - targets[known].mean(0)) * known[:, None]
    for _ in range(30):
        scores, dense_forward = timed(_dense_layer, module, *inputs)
        dense_backward = timed((scores - targets[~known]).square().sum().backward)[1]
        sparse_solve = timed(minimise, energy, start, ~known[:, None], tol=1e-3, max_iter=2000)[1]
        dense_solve = timed(torch.linalg.solve, matrix, rhs)[1]
        runs.append(
            (sparse_solve, *_step(module, *inputs), dense_solve, dense_forward, dense_backward)
        )
    times = [1000 * median(column) for column in zip(*runs, strict=True)]
    for name, method_times in (("ours", times[:3]), ("torch.linalg.solve", times[3:])):
        yield {"solver": name} | dict(
            zip(("solve alone", "forward", "backward"), method_times, strict=True)
        )


def episodes(bench: Bench) -> Rows:
    """32 episodes of 100 x 128, forward and backward, in milliseconds: medians of 10."""
    module = nn.LabelPropagation()
    features, targets, known = (
        tensor.unflatten(0, (32, 100)) for tensor in _batch(3200, bench.device)
    )
    features = features.detach().requires_grad_()
    apart = [(features[n].detach().requires_grad_(), targets[n], known[n]) for n in range(32)]
    runs = [
        (
            *_step(module, features, targets, known),
            *np.sum([_step(module, *part) for part in apart], 0),
        )
        for _ in range(10)
    ]
    times = 1000 * np.median(runs, 0)
    for name, (forward, backward) in (("as one batch", times[:2]), ("in a loop", times[2:])):
        yield {"episodes": name, "forward": forward, "backward": backward}


def _through_images(job: str, quality: str, device: str) -> tuple[float, float]:
    photo = torch.tensor(load_sample_image("china.jpg")[100:356, 64:576]).permute(2, 0, 1) / 255
    batch = photo.unfold(1, 128, 128).unfold(2, 128, 128).flatten(1, 2).transpose(0, 1).to(device)
    generator = torch.Generator().manual_seed(0)
    if job == "Denoiser":
        batch = batch + 0.1 * torch.randn(batch.shape, generator=generator).to(device)
        call = partial(nn.Denoiser(quality), sigma=0.1)
    else:
        missing = torch.rand(8, 1, 128, 128, generator=generator) < 0.8
        call = partial(inpaint, mask=missing, quality=quality)
    runs = []
    for _ in range(3):
        result, forward = timed(call, batch.requires_grad_())
        runs.append((forward, timed(result.square().sum().backward)[1]))
    return tuple(np.min(runs, 0))


def image_gradients(bench: Bench) -> Rows:
    """Both passes on 8 x 3 x 128 x 128, in seconds: the best of three."""
    for job, quality in product(("inpaint", "Denoiser"), ("fast", "balanced")):
        (forward, backward), peak = in_fresh_process(_through_images, job, quality, bench.device)
        row = {"job": job, "quality": quality, "forward": forward, "backward": backward}
        yield row | {"ratio": backward / forward, "peak GiB": peak}


def _large_step(device: str) -> tuple[float, float]:
    return _step(nn.LabelPropagation(), *_batch(50_000, device))


def layer_memory(bench: Bench) -> Rows:
    """One forward and backward pass on 50,000 x 128."""
    (forward, backward), peak = in_fresh_process(_large_step, bench.device)
    yield {"forward (s)": forward, "backward (s)": backward, "peak GiB": peak}


SECTIONS = (layer, episodes, layer_memory, image_gradients)
