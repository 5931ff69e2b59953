"""The groups' matrices in plain torch."""

import torch
from torch import Tensor

from cure_kernels.precision import matmul
from cure_kernels.stacks import chunks, gather

# The ridge is at least this share of the Gram matrix's trace, so that float32 can invert it.
RIDGE_FLOOR = 1e-5


def group_matrices(
    image: Tensor, members: Tensor, patch: int, scale: float
) -> tuple[Tensor, Tensor]:
    """Compute A = H (H X X^T H / (p s^2) + I)^-1 H for each group, with s = `scale`.

    `image` is (B, C, H, W) and `members` (G, K) holds patch numbers.
    X stacks a group's patches of p values each, and H centres them. Returns (G, K, K), and
    the (G,) ridges, which are p s^2 unless the floor holds.
    """
    groups, size = members.shape
    values = image.shape[1] * patch**2
    matrices, ridges = image.new_empty(groups, size, size), image.new_empty(groups)
    for chunk in chunks(groups, 2 * size * max(size, values)):
        stack = gather(image, members[chunk], patch)
        stack = stack - stack.mean(1, keepdim=True)
        matrices[chunk], ridges[chunk] = from_gram(matmul(stack, stack.mT), values * scale**2)
    return matrices, ridges


def from_gram(gram: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """Return the matrix A and its ridge, from H X X^T H and p s^2."""
    ridges = (RIDGE_FLOOR * gram.diagonal(dim1=1, dim2=2).sum(1)).clamp(min=ridge)
    identity = torch.eye(gram.shape[1], dtype=gram.dtype, device=gram.device)
    # Unlike `inv`, this does not wait for the device to report errors.
    inverse = torch.linalg.inv_ex(gram / ridges[:, None, None] + identity).inverse
    inverse = inverse - inverse.mean(1, keepdim=True)
    return inverse - inverse.mean(2, keepdim=True), ridges
