"""The hot loops of cure-torch. This package is internal: import `cure_torch` instead.

Each loop is a folder with three implementations, which are called twins: `reference` (plain torch),
`cpu` (Numba) and `gpu` (Triton). A patch is identified by its number in the order that `unfold`
gives: row-major over the images of the batch, and the top-left corners at which a whole patch fits.
"""

from cure_kernels.cg_start import cg_start
from cure_kernels.cg_step import cg_step
from cure_kernels.dispatch import KernelWarning
from cure_kernels.edge_distances import edge_distances
from cure_kernels.grid_laplacian import grid_laplacian
from cure_kernels.group_diagonal import group_diagonal
from cure_kernels.group_matrices import group_matrices
from cure_kernels.group_outer import group_outer
from cure_kernels.group_product import group_product
from cure_kernels.group_sharpen import group_sharpen
from cure_kernels.patch_match import patch_match
from cure_kernels.patch_vote import patch_vote
from cure_kernels.thin_plate import thin_plate
from cure_kernels.window_search import window_search

KERNELS = (
    window_search,
    group_matrices,
    group_diagonal,
    group_product,
    group_outer,
    group_sharpen,
    grid_laplacian,
    thin_plate,
    cg_start,
    cg_step,
    patch_match,
    patch_vote,
    edge_distances,
)

__all__ = [
    "KERNELS",
    "KernelWarning",
    "cg_start",
    "cg_step",
    "edge_distances",
    "grid_laplacian",
    "group_diagonal",
    "group_matrices",
    "group_outer",
    "group_product",
    "group_sharpen",
    "patch_match",
    "patch_vote",
    "thin_plate",
    "window_search",
]
