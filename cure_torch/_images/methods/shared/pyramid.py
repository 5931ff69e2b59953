"""Halves and doubles images with missing pixels, and builds the smooth first guess from that."""

from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_torch._core.autograd import recomputed
from cure_torch._core.regions import dilate
from cure_torch._graph.energies.planes import Unknowns
from cure_torch._graph.energies.thin_plate import ThinPlateEnergy

_STEPS_PER_LEVEL = 12


def halve(image: Tensor, missing: Tensor) -> tuple[Tensor, Tensor]:
    """Average the known pixels of each 2 x 2 block. A block without any is missing.

    So is a block that the rim of a hole cuts. Its mean would stand for a place too far inside the
    hole, and flatten every slope that leads into it.
    """
    channels = image.shape[1]
    sums = _block_sums(torch.cat([image.masked_fill(missing, 0), ~missing, missing], 1))
    counts = sums[:, channels:].unflatten(1, (2, -1))  # Of known pixels, and of missing ones.
    are_zero = counts == 0
    is_empty, is_whole = are_zero.unbind(1)
    on_rim = dilate(are_zero, 1).all(1).masked_fill_(is_whole, False)
    return sums[:, :channels] / counts[:, 0].clamp(min=1), is_empty | on_rim


def _block_sums(image: Tensor) -> Tensor:
    if image.shape[2] % 2 or image.shape[3] % 2:
        image = pad(image, (0, image.shape[3] % 2, 0, image.shape[2] % 2))
    rows = image[:, :, ::2] + image[:, :, 1::2]
    return rows[..., ::2] + rows[..., 1::2]


def double(coarse: Tensor, shape: torch.Size) -> Tensor:
    """Bring a halved image back to `shape`."""
    for axis in (2, 3):
        length = coarse.shape[axis]
        ends = coarse.narrow(axis, 0, 1), coarse, coarse.narrow(axis, length - 1, 1)
        before_and_after = torch.cat(ends, axis).unfold(axis, 3, 1)[..., ::2]
        halves = coarse.unsqueeze(-1).lerp(before_and_after, 0.25).movedim(-1, axis + 1)
        coarse = halves.flatten(axis, axis + 1).narrow(axis, 0, shape[axis])
    return coarse


def smooth_fill(image: Tensor, missing: Tensor, tension: float = 0) -> Tensor:
    """Return nearly the biharmonic fill in linear time, by solving from coarse to fine."""
    if max(image.shape[2:]) == 1 or not missing.any():
        return image
    coarse = smooth_fill(*halve(image, missing), 4 * tension)
    guess = torch.where(missing, double(coarse, image.shape), image)
    relax = partial(Unknowns(missing, image).relax, ThinPlateEnergy(image, tension))
    return recomputed(partial(relax, steps=_STEPS_PER_LEVEL), guess)
