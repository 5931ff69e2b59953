"""The groups' outer products in plain torch."""

from torch import Tensor

from cure_kernels.precision import matmul
from cure_kernels.stacks import chunks, gather


def group_outer(left: Tensor, right: Tensor, members: Tensor, patch: int) -> Tensor:
    """Compute the symmetric part of H X Y^T H for each group.

    X and Y stack the group's patches in two (B, C, H, W) images, and H centres them.
    `members` (G, K) holds patch numbers. Returns (G, K, K).
    """
    groups, size = members.shape
    outer = left.new_empty(groups, size, size)
    for chunk in chunks(groups, 4 * size * max(size, left.shape[1] * patch**2)):
        x, y = (gather(image, members[chunk], patch) for image in (left, right))
        products = matmul(x - x.mean(1, keepdim=True), (y - y.mean(1, keepdim=True)).mT)
        outer[chunk] = (products + products.mT) / 2
    return outer
