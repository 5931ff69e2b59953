"""What a pass of PatchMatch tries, and how it judges a match."""

from typing import NamedTuple

from torch import Tensor

NEIGHBOURS = 9  # An anchor itself, the four next to it, and the four that are a jump away.


class Cost(NamedTuple):
    """With d the differences from a match, t the trust and m = sum(t d) / sum(t), the cost is

        (sum(t d^2) - forgiven . m^2 sum(t)) (1 + sqrt(a dy^2 + b dy dx + c dx^2)).

    forgiven: For each feature, the share of the mean difference that a shift may make up for.
    metric: (N, rows, columns, 3). For each anchor, the a, b and c by which the length of an offset
        (dy, dx) is measured. They must be positive definite.
    """

    forgiven: Tensor
    metric: Tensor


class Tries(NamedTuple):
    """An anchor tries its neighbours' offsets, then random ones around the best so far.

    jump: How many anchors away the far neighbours are.
    reach: The radius of the first random try. Each later one has half of it, down to 1.
    draws: (N, 2) random int32 below 2^16, read in a circle.
    first_draw: Where this pass starts to read them.
    """

    jump: int
    reach: int
    draws: Tensor
    first_draw: int

    @property
    def random_count(self) -> int:
        return self.reach.bit_length()
