"""The thin plate's operator from Numba's Laplacian. On the CPU, fusing the two gains nothing."""

from torch import Tensor

from cure_kernels.grid_laplacian.cpu import grid_laplacian


def thin_plate(image: Tensor, tension: float) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    once = grid_laplacian(image)
    twice = grid_laplacian(once)
    return twice.add_(once, alpha=tension) if tension else twice
