"""Where the time goes, and how near each hot loop comes to the machine's limits."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import torch

from benchmarks.harness import Bench, Rows, fastest, timed
from benchmarks.images import filler, load
from cure_torch import propagate_labels
from cure_torch._app.reproduce.datasets import labelled_points
from cure_torch._app.reproduce.protocol import draw_labels, scattered_mask

Work = Callable[..., float]


def _search_flops(
    image: Any, _: Any, references: Any, patch: int, radius: int, *rest: Any
) -> float:
    return 4 * len(references) * (2 * radius + 1) ** 2 * image.shape[1] * patch**2


def _matrix_flops(image: Any, members: Any, patch: int, _: float) -> float:
    size = members.shape[1]
    return 2 * len(members) * size**2 * (image.shape[1] * patch**2 + size)


def _product_flops(image: Any, _: Any, matrices: Any, patch: int) -> float:
    return 2 * matrices.numel() * image.shape[1] * patch**2


# Each loop as its caller names it, with the operations or the bytes that its mathematics needs.
_INPAINTING: dict[str, Work | None] = {
    "_images.methods.shared.patch_search.window_search": _search_flops,
    "_images.methods.tangent.fill.group_matrices": _matrix_flops,
    "_graph.energies.tangent.group_product": _product_flops,
}
_LABELLING: dict[str, Work | None] = {
    "_graph.faiss_index._search": None,
    "_graph.search.edge_distances": lambda _, points, edges: 4 * edges.numel() * points.shape[1],
    "_graph.laplacian.product": lambda matrix, u: matrix.values().numel() * (8 + 4 * u.shape[1]),
}


def _profile(
    job: Callable[[], Any], loops: dict[str, Work | None], unit: str, limit: float
) -> Rows:
    seconds, amounts = defaultdict[str, float](float), defaultdict[str, float](float)

    def metered(name: str, original: Any, work: Work | None) -> Any:
        def call(*args: Any) -> Any:
            result, taken = timed(original, *args)
            seconds[name] += taken
            amounts[name] += work(*args) if work else 0
            return result

        return call

    with ExitStack() as stack:
        for name, work in loops.items():
            original = mock.patch(f"cure_torch.{name}").get_original()[0]
            stack.enter_context(mock.patch(f"cure_torch.{name}", metered(name, original, work)))
        total = timed(job)[1]
    for name, work in loops.items():
        rate = amounts[name] / seconds[name] / 1e9
        yield {
            "loop": name.split(".", 1)[1],
            "share of the job": f"{seconds[name] / total:.0%}",
            "rate": f"{rate:.0f} {unit}" if work else "",
            "of the limit": f"{rate / limit:.0%} of {limit:.0f}" if work else "",
        }


def kernels(bench: Bench) -> Rows:
    """`balanced` on Lena, then MNIST. The limits are a large matrix product's and a large sum's."""
    square, long = (
        torch.rand(2048, 2048, device=bench.device),
        torch.rand(1 << 27, device=bench.device),
    )
    arithmetic = 2 * 2048**3 / fastest(lambda: square @ square, 10) / 1e9
    bandwidth = long.nbytes / fastest(long.sum, 5) / 1e9

    image, fill = load(bench, "lena"), filler(bench, "balanced")
    missing = scattered_mask(image.shape, 0.2)
    yield from _profile(lambda: fill(image, missing), _INPAINTING, "GFLOP/s", arithmetic)
    features, truth = labelled_points(bench.data, "mnist")
    given = draw_labels(truth, 100, 0)
    yield from _profile(
        lambda: propagate_labels(features, given, device=bench.device),
        _LABELLING,
        "GB/s",
        bandwidth,
    )


SECTIONS = (kernels,)
