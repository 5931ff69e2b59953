"""Adds the known values to an energy as a soft penalty, instead of holding them fixed."""

from torch import Tensor

from cure_torch._core.solver import Energy


class SoftData:
    """E(u) + sum of pull (u - y)^2. Its minimiser solves (A + pull) u = pull y."""

    def __init__(self, energy: Energy, pull: Tensor) -> None:
        self._energy, self._pull = energy, pull
        self.diagonal = energy.diagonal + pull

    def __call__(self, u: Tensor) -> Tensor:
        return self._energy(u).addcmul_(self._pull, u)
