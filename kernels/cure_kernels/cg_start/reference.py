"""The start of the conjugate gradient in plain torch."""

from typing import NamedTuple

from torch import Tensor

from cure_kernels.cg_step.reference import dot, ratio


class State(NamedTuple):
    """What `cg_step` works on."""

    x: Tensor
    r: Tensor
    p: Tensor
    jacobi: Tensor
    rz: Tensor


def cg_start(guess: Tensor, gradient: Tensor, free: Tensor, diagonal: Tensor) -> State:
    """Begin to solve A x = b from a copy of the (n, c) `guess`.

    gradient: A guess - b.
    free: 1 where an entry may change, and else 0. It may broadcast.
    diagonal: That of A. It may broadcast.
    """
    r = -gradient * free
    jacobi = free * ratio(1, diagonal)
    p = r * jacobi
    return State(guess.clone(), r, p, jacobi, dot(r, p))
