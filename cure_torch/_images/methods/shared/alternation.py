"""The outer loop of every method: search for neighbours, solve on them, and repeat."""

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
    rounds_per_search: int = 1,
) -> Tensor:
    """Improve the estimate `u` in rounds.

    search: Finds the neighbours on an estimate, given the search's number. They get no gradient.
    solve: Returns a better estimate, given those neighbours and the round's number.
    momenta: For each round, the share of its change by which it overshoots.
    has_settled: From the results of two rounds in a row, whether to stop early.
    rounds_per_search: How many rounds in a row work on the same neighbours.
    """
    previous = u
    for number, momentum in enumerate(momenta):
        if number % rounds_per_search == 0:
            found = search(u.detach(), number // rounds_per_search)
        latest = solve(u, found, number)
        advance(1 / len(momenta))
        if has_settled(previous, latest):
            return latest
        u = latest.lerp(previous, -momentum) if momentum else latest
        previous = latest
    return previous
