"""Sharpening in plain torch."""

from torch import Tensor

from cure_kernels.precision import matmul


def group_sharpen(matrices: Tensor) -> Tensor:
    """Return 3 A^2 - 2 A^3 for symmetric (G, K, K) A. That moves each eigenvalue towards 0 or 1."""
    squares = matmul(matrices, matrices)
    return squares.lerp_(matmul(squares, matrices), -2)
