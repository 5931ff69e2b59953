"""A step of the conjugate gradient in plain torch."""

import torch
from torch import Tensor

_BLOCK = 4096


def cg_step(q: Tensor, x: Tensor, r: Tensor, p: Tensor, jacobi: Tensor, rz: Tensor) -> Tensor:
    """Advance the solution x, the residual r and the direction p in place. Returns the new `rz`.

    All vectors are (n, c), and each column is a problem of its own.
    q: A p.
    jacobi: The inverse of A's diagonal, or zero where an entry is fixed. It may broadcast.
    rz: (c,), the sum of r^2 jacobi. A column stands still if that is zero.
    """
    alpha = ratio(rz, dot(p, q))
    x += alpha * p
    r -= (alpha * q).mul_(jacobi > 0)
    z = r * jacobi
    new_rz = dot(r, z)
    p.mul_(ratio(new_rz, rz)).add_(z)
    return new_rz


def ratio(a: Tensor | float, b: Tensor) -> Tensor:
    """Return a / b, or zero where b is too small to divide by."""
    return a / torch.where(b >= torch.finfo(b.dtype).tiny, b, torch.inf)


def dot(a: Tensor, b: Tensor) -> Tensor:
    """Return the inner product of each pair of columns.

    Torch splits one long sum among its threads, so its bits depend on their number. It leaves the
    sums of many short blocks whole.
    """
    products = a * b
    if len(products) <= _BLOCK or products.stride(0) != 1:
        return products.sum(0)
    whole = len(products) // _BLOCK * _BLOCK
    blocks = products[:whole].T.unflatten(1, (-1, _BLOCK))
    return blocks.sum(2).sum(1) + products[whole:].sum(0)
