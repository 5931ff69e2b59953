"""Smooth surfaces across gaps. The energy is local, so each gap is solved in a box of its own."""

from collections.abc import Sequence

import torch
from torch import Tensor

from cure_torch._core.solver import relax
from cure_torch._energies.grain import measure_grain
from cure_torch._energies.planes import as_columns, as_image
from cure_torch._energies.surface import SurfaceEnergy
from cure_torch._masks.mask import Mask
from cure_torch._methods.pyramid import smooth_fill
from cure_torch._planner.tiles import cut_out, plan_whole_gaps

# Across 150 pixels, these steps come within a thousandth of the range of the exact surface.
_STEPS, _STIFF_STEPS, _STIFF = 16, 32, 20


def smooth_surfaces(u: Tensor, mask: Mask[Tensor], curvatures: Sequence[float]) -> list[Tensor]:
    """Return `u` with its wanted entries on the surface of each curvature weight."""
    grain = measure_grain(u, mask.missing)
    results = [u.clone() for _ in curvatures]
    for tiles in plan_whole_gaps(mask.missing.any(1), mask.wanted.any(1)):
        missing = cut_out(mask.missing, tiles)
        values = smooth_fill(cut_out(u, tiles), missing, tension=1)
        free = missing.expand_as(values)
        for result, curvature in zip(results, curvatures, strict=True):  # Each starts the next.
            energy = SurfaceEnergy(free, curvature, grain, u.dtype)
            steps = _STIFF_STEPS if curvature > _STIFF else _STEPS
            columns = relax(energy, as_columns(values), as_columns(free).to(u.dtype), steps)
            values = as_image(columns, values.shape)
            for tile, own in zip(tiles, values, strict=True):
                result[tile.item, :, *tile.core] = own[:, *tile.core.within(tile.box)]
    return [torch.where(mask.wanted, result, u, out=result) for result in results]
