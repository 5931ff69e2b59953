"""The grid's Laplacian in plain torch."""

from torch import Tensor


def grid_laplacian(image: Tensor) -> Tensor:
    """Return each pixel's summed differences from its neighbours above, below, left and right."""
    return gather_slopes([image.diff(dim=2), image.diff(dim=3)])


def gather_slopes(slopes: list[Tensor]) -> Tensor:
    """Return the adjoint of taking the steps down and across: what enters each pixel less what
    leaves.
    """
    down, across = slopes
    total = down.new_zeros(*across.shape[:3], down.shape[3])
    for axis, steps in ((2, down), (3, across)):
        total.narrow(axis, 0, steps.shape[axis]).sub_(steps)
        total.narrow(axis, 1, steps.shape[axis]).add_(steps)
    return total
