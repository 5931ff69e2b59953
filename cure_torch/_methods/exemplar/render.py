"""Paint a matched hole at full size: detail from the nearest match, colour from the vote."""

import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.solver import relax
from cure_torch._energies.planes import as_columns, as_image
from cure_torch._energies.seams import SeamEnergy
from cure_torch._methods.exemplar.features import recolour
from cure_torch._methods.exemplar.rounds import Solution

_PULL = 0.05
_STEPS = 16


def render(image: Tensor, missing: Tensor, tile: Box, solution: Solution, scale: int) -> Tensor:
    """A tile of a (C, H, W) image with its `missing` (H, W) pixels filled.

    The solution was found on a copy of the image that is `scale` times smaller.
    """
    anchors = solution.anchors
    height, width = missing.shape
    y = torch.arange(tile[0].start, tile[0].stop, device=image.device)[:, None]
    x = torch.arange(tile[1].start, tile[1].stop, device=image.device)
    # A quarter of a pixel past the centre, so that no pixel lies midway between two anchors.
    offsets = solution.offsets[anchors.nearest((y + 0.75) / scale, (x + 0.75) / scale)] * scale

    def copy(down: int, across: int) -> Tensor:
        source_y = (y + down + offsets[..., 0]).clamp(0, height - 1)
        source_x = (x + across + offsets[..., 1]).clamp(0, width - 1)
        return image[:, source_y, source_x]

    copied = copy(0, 0)
    slopes = [(copy(1, 0) - copied)[None, :, :-1], (copy(0, 1) - copied)[None, :, :, :-1]]
    voted = solution.features[y // scale - anchors.top, x // scale - anchors.left]
    free = missing[tile]
    values = torch.where(free, recolour(copied, voted), image[:, *tile])[None]

    energy = SeamEnergy(values, slopes, _PULL / scale**2)
    columns = relax(energy, as_columns(values), free.reshape(-1, 1), _STEPS * scale, energy.source)
    return as_image(columns, values.shape)[0]
