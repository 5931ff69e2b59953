"""Paint matched holes at full size: detail from the nearest match, colour from the vote."""

import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.solver import relax
from cure_torch._graph.energies.planes import as_columns, as_image
from cure_torch._graph.energies.seams import SeamEnergy
from cure_torch._images.methods.exemplar.features import recolour
from cure_torch._images.methods.exemplar.rounds import Solution

_PULL = 0.05  # The vote decides what is coarser than about 4 pixels.
_STEPS = 10  # A step carries a change one pixel, so these cover twice that.


def render(images: Tensor, missing: Tensor, tile: Box, solution: Solution, scale: int) -> Tensor:
    """Return a tile of each of the solution's (C, H, W) images, with its `missing` pixels filled.

    The solution was found on copies of the images that are `scale` times smaller.
    """
    anchors, device = solution.anchors, images.device
    height, width = missing.shape[1:]
    holes = torch.tensor(solution.holes, device=device)
    y = torch.arange(tile.top, tile.rows.stop, device=device)[:, None]
    x = torch.arange(tile.left, tile.columns.stop, device=device)
    # A quarter of a pixel past the centre, so that no pixel lies midway between two anchors.
    nearest = anchors.nearest((y + 0.75) / scale, (x + 0.75) / scale)
    offsets = solution.offsets[:, *nearest] * scale

    def copy(down: int, across: int) -> Tensor:
        source_y = (y + down + offsets[..., 0]).clamp(0, height - 1)
        source_x = (x + across + offsets[..., 1]).clamp(0, width - 1)
        return images.transpose(0, 1)[:, holes[:, None, None], source_y, source_x].transpose(0, 1)

    copied = copy(0, 0)
    slopes = [(copy(1, 0) - copied)[:, :, :-1], (copy(0, 1) - copied)[..., :-1]]
    voted = solution.features[:, y // scale - anchors.top, x // scale - anchors.left]
    free = missing[holes, None, *tile]
    values = torch.where(free, recolour(copied, voted), images[holes, :, *tile])

    energy = SeamEnergy(values, slopes, _PULL / scale**2)
    free = as_columns(free.expand_as(values).to(values.dtype).contiguous())
    columns = relax(energy, as_columns(values), free, _STEPS * scale, energy.source)
    return as_image(columns, values.shape)
