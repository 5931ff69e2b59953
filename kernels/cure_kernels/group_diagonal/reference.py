"""The diagonal in plain torch."""

from functools import reduce

from torch import Tensor
from torch.nn.functional import pad


def group_diagonal(
    matrices: Tensor, members: Tensor, shape: tuple[int, int, int], patch: int
) -> Tensor:
    """Return the diagonal, to which each member adds its entry of A at every pixel of its patch.

    `shape` is (B, H, W). Returns (B, 1, H, W).
    """
    items, height, width = shape
    total = matrices.new_zeros(items, 1, height - patch + 1, width - patch + 1)
    total.view(-1).index_add_(0, members.flatten(), matrices.diagonal(dim1=1, dim2=2).flatten())
    total = pad(total, [patch - 1] * 4)
    for axis in (2, 3):
        shifted = total.unfold(axis, patch, 1).unbind(-1)
        total = reduce(Tensor.add_, shifted[1:], shifted[0].clone())
    return total
