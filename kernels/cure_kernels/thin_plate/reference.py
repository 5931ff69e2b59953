"""The thin plate's operator in plain torch."""

from torch import Tensor

from cure_kernels.grid_laplacian.reference import grid_laplacian


def thin_plate(image: Tensor, tension: float) -> Tensor:
    """Return (L^2 + tension L) image, where L is the grid's Laplacian."""
    once = grid_laplacian(image)
    return grid_laplacian(once).add_(once, alpha=tension)
