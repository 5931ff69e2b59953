"""The one outer loop: search for neighbours, solve on them, and repeat."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from torch import Tensor

from cure_torch._core.progress import Advance

Found = TypeVar("Found")


def alternate(
    u: Tensor,
    search: Callable[[Tensor, int], Found],
    solve: Callable[[Tensor, Found, int], Tensor],
    momenta: Sequence[float],
    advance: Advance,
    has_settled: Callable[[Tensor, Tensor], bool] = lambda before, after: False,
) -> Tensor:
    """Improve the estimate `u` in rounds. Both steps get the round's number.

    search: Finds the neighbours on an estimate. They get no gradient.
    solve: Returns a better estimate, given those neighbours.
    momenta: For each round, the share of its change by which it overshoots.
    has_settled: From the results of two rounds in a row, whether to stop early.
    """
    previous = u
    for number, momentum in enumerate(momenta):
        latest = solve(u, search(u.detach(), number), number)
        advance(1 / len(momenta))
        if has_settled(previous, latest):
            return latest
        u = (latest - previous).mul_(momentum).add_(latest) if momentum else latest
        previous = latest
    return previous
