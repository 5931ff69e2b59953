"""Reshapes images for the solver, which takes one column for each independent problem."""

from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor

from cure_torch._core.solver import Energy, descend, relax


def as_columns(image: Tensor, count: int | None = None) -> Tensor:
    """(B, C, H, W) as `count` columns: by default one for each channel of each image."""
    return image.reshape(count or image.shape[0] * image.shape[1], -1).T


def as_image(columns: Tensor, shape: torch.Size) -> Tensor:
    """Return the inverse of `as_columns`."""
    return columns.T.reshape(shape)


class Sum:
    """The sum of several energies of one image."""

    def __init__(self, energies: Sequence[Energy]) -> None:
        self._energies = energies
        self.diagonal = reduce(torch.add, (energy.diagonal for energy in energies))

    def __call__(self, image: Tensor) -> Tensor:
        return reduce(torch.add, (energy(image) for energy in self._energies))


class Unknowns:
    """The missing entries of images like `like`, and a few CG steps on them.

    packed: The solver's vectors hold the missing entries alone, which pays if they are few.
    problems: How many equal parts of the batch no energy joins. By default each plane is one.
    """

    def __init__(
        self, missing: Tensor, like: Tensor, packed: bool = False, problems: int | None = None
    ) -> None:
        free = as_columns(missing.expand_as(like), problems).T
        self._problems, self._places = len(free), None
        if packed:
            self._blank = like.new_zeros(free.shape)
            self._places, free = _pack(free)
        self._free = free.to(like.dtype).contiguous().T

    def relax(self, energy: Energy, image: Tensor, steps: int) -> Tensor:
        """Take some PCG steps on the missing entries. `energy` takes images, not columns."""
        energy = OnColumns(energy, image.shape, self._problems)
        u, places = as_columns(image, self._problems), self._places
        if places is None:
            return as_image(relax(energy, u, self._free, steps), image.shape)
        packed, gradient = _Packed(energy, places, self._blank), _take(energy(u), places)
        change = descend(packed, torch.zeros_like(gradient), gradient, self._free, steps)
        return u.T.scatter_add(1, places, change.T).view(image.shape)


class OnColumns:
    """Adapts an energy of images, so that it takes `count` columns."""

    def __init__(self, energy: Energy, shape: torch.Size, count: int) -> None:
        self._energy, self._shape, self._count = energy, shape, count
        self.diagonal = energy.diagonal.reshape(-1, 1)
        if len(self.diagonal) > 1:
            self.diagonal = as_columns(energy.diagonal.expand(shape), count)

    def __call__(self, u: Tensor) -> Tensor:
        return as_columns(self._energy(as_image(u, self._shape)), self._count)


def _pack(free: Tensor) -> tuple[Tensor, Tensor]:
    """Return the positions of each row's true flags, and which of those are not padding.

    A short row is padded with the place of one of its false flags.
    """
    rows, places = free.nonzero().unbind(1)
    starts = torch.searchsorted(rows.contiguous(), torch.arange(len(free) + 1, device=free.device))
    ranks = torch.arange(len(rows), device=free.device) - starts[rows]
    packed = free.view(torch.uint8).argmin(1, keepdim=True).repeat(1, int(starts.diff().max()))
    packed[rows, ranks] = places
    return packed, free.gather(1, packed)


class _Packed:
    """An energy on some entries of each column, with all others held at zero."""

    def __init__(self, energy: Energy, places: Tensor, blank: Tensor) -> None:
        self._energy, self._places, self._whole = energy, places, blank
        self.diagonal = _take(energy.diagonal.expand_as(blank.T), places)

    def __call__(self, u: Tensor) -> Tensor:
        scatter = self._whole.scatter if u.requires_grad else self._whole.scatter_
        return _take(self._energy(scatter(1, self._places, u.T).T), self._places)


def _take(columns: Tensor, places: Tensor) -> Tensor:
    return columns.T.gather(1, places).T
