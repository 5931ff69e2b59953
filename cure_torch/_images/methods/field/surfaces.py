"""Smooth surfaces across gaps. The energy is local, so each gap is solved in a box of its own."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from cure_torch._core.solver import relax
from cure_torch._graph.energies.anisotropy import Anisotropy, measure_anisotropy
from cure_torch._graph.energies.planes import as_columns, as_image
from cure_torch._graph.energies.surface import SurfaceEnergy
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.shared.pyramid import smooth_fill
from cure_torch._images.planner.tiles import cut_out, plan_whole_gaps

# Across 150 pixels, these steps come within a thousandth of the range of the exact surface.
_STEPS, _STIFF_STEPS, _STIFF = 16, 32, 20


def smooth_surfaces(u: Tensor, mask: Mask[Tensor], curvatures: Sequence[float]) -> Iterator[Tensor]:
    """Yield `u` with its wanted entries on the surface of each curvature weight."""
    anisotropy = measure_anisotropy(u, mask.missing)
    batches = plan_whole_gaps(mask.missing.any(1), mask.wanted.any(1))
    masks = [cut_out(mask.missing, tiles) for tiles in batches]
    surfaces = [
        smooth_fill(cut_out(u, tiles), missing, tension=1)
        for tiles, missing in zip(batches, masks, strict=True)
    ]
    for curvature in curvatures:  # Each starts the next.
        surfaces = [
            _relaxed(*surface_and_mask, curvature, anisotropy)
            for surface_and_mask in zip(surfaces, masks, strict=True)
        ]
        result = u.clone()
        for tiles, values in zip(batches, surfaces, strict=True):
            for tile, tile_values in zip(tiles, values, strict=True):
                result[tile.item, :, *tile.core] = tile_values[:, *tile.core.within(tile.box)]
        yield torch.where(mask.wanted, result, u, out=result)


def _relaxed(values: Tensor, missing: Tensor, curvature: float, anisotropy: Anisotropy) -> Tensor:
    free = missing.expand_as(values)
    energy = SurfaceEnergy(free, curvature, anisotropy, values.dtype)
    steps = _STIFF_STEPS if curvature > _STIFF else _STEPS
    columns = relax(energy, as_columns(values), as_columns(free).to(values.dtype), steps)
    return as_image(columns, values.shape)
