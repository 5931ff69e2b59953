"""Gives narrow gaps the texture that their fill of least expected error lacks.

That fill continues edges well, but is flat in grass or gravel. Each patch of it is matched to a
known patch nearby, and gets as much of that patch's fine detail as it is short of. So an edge or a
smooth area, which is short of nothing, stays as it is.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels import patch_match
from cure_kernels.anchors import Anchors
from cure_kernels.cg_step.reference import ratio
from cure_torch._core.regions import are_scattered, holes_wider_than, touching, wide_gaps
from cure_torch._core.solver import relax
from cure_torch._graph.energies.planes import as_columns, as_image
from cure_torch._graph.energies.seams import SeamEnergy
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.exemplar.blocks import smooth_blocks, to_pixels
from cure_torch._images.methods.exemplar.features import as_features, texture_strength
from cure_torch._images.methods.exemplar.level import nearest_allowed, plain_cost
from cure_torch._images.methods.exemplar.tries import RandomTries
from cure_torch._images.planner.budget import Budget
from cure_torch._images.planner.tiles import MARGIN, cut_out, plan_batches

_LEAST_WIDTH = 2  # A gap of single pixels is too fine to look flat.
# A patch that lies wholly in the flat fill matches a dull one, so wider gaps get larger patches.
_WIDER = 10
_SMALL_PATCH, _LARGE_PATCH = 9, 15
_PASSES = 5
_GUESS_TRUST = 0.1  # The fill is a fair guess, but has no texture to compare.
_NEARNESS = 1 / 16  # Each pixel of distance adds this share to the cost of a match.
# The texture around a gap is averaged over this many blocks, which spans the widest narrow gap.
_BLOCKS_AVERAGED = 5
_MOST_STRENGTH = 1.5  # A match may be this many times as rough as the gap's surroundings.
_PULL = 0.04  # Only detail finer than about 5 pixels is added.
_STEPS = 10  # A step of the solver carries a change one pixel, so these cover twice that.
_LEAST_SHARE = 1e-8  # At zero, the root has no derivative.
_PIXEL_BYTES, _TILE_COPIES = 160, 16  # The memory for each pixel, and for copies of its values.


def gaps_to_texture(mask: Mask[Tensor]) -> Tensor:
    """Return the (B, 1, H, W) gaps that would look flat. Scattered pixels do not."""
    gaps = mask.wanted.all(1, keepdim=True)
    if min(gaps.shape[2:]) < _LARGE_PATCH:
        return torch.zeros_like(gaps)
    is_scattered = are_scattered(gaps, ~mask.missing.any(1, keepdim=True), dims=(1, 2, 3))
    return holes_wider_than(gaps, _LEAST_WIDTH) & ~is_scattered[:, None, None, None]


def add_texture(u: Tensor, gaps: Tensor, unusable: Tensor, seed: int, budget: Budget) -> Tensor:
    """Return a filled batch with texture in its `gaps`. It may be changed in place.

    unusable: (B, 1, H, W), the pixels that must not be copied.
    """
    pixel_bytes = _PIXEL_BYTES + _TILE_COPIES * u.shape[1] * u.dtype.itemsize
    cores = []
    wider = wide_gaps(gaps, _WIDER)
    for patch, chosen in ((_SMALL_PATCH, gaps & ~wider), (_LARGE_PATCH, wider)):
        for tiles in plan_batches(chosen[:, 0], pixel_bytes, budget):
            parts = (cut_out(batch, tiles) for batch in (u, chosen, unusable))
            details = _lacking_detail(*parts, patch=patch, seed=seed)
            for tile, detail in zip(tiles, details, strict=True):
                cores.append((tile, detail[:, *tile.core.within(tile.box)]))
    result = u.clone() if u.requires_grad else u
    for tile, detail in cores:
        result[tile.item, :, *tile.core] += detail
    return result


def _lacking_detail(
    tiles: Tensor, gaps: Tensor, unusable: Tensor, *, patch: int, seed: int
) -> Tensor:
    """Return what is to be added to some filled tiles. It is zero outside their gaps."""
    known_strength = texture_strength(tiles, ~unusable[:, 0])
    filled_strength = texture_strength(tiles, gaps[:, 0])
    nearby_strength = _spread(known_strength, ~unusable)
    strength = torch.where(unusable, nearby_strength.maximum(filled_strength), known_strength)
    sources, is_matched = _match(
        as_features(tiles.detach(), strength.detach()), gaps, unusable, patch, seed
    )

    def copied(values: Tensor) -> Tensor:
        places = sources.flatten(1)[:, None].expand(-1, values.shape[1], -1)
        return values.flatten(2).gather(2, places).view(values.shape)

    # Independent detail adds up in squares.
    offered = copied(known_strength).square()
    wanted = offered.minimum((_MOST_STRENGTH * nearby_strength).square())
    shares = ratio(wanted - filled_strength.square(), offered).clamp(min=_LEAST_SHARE).sqrt()
    shares = shares * (gaps & is_matched)
    down = shares[:, :1] * copied(pad(tiles.diff(dim=2), (0, 0, 0, 1)))
    across = shares[:, 1:] * copied(pad(tiles.diff(dim=3), (0, 1)))

    zeros = torch.zeros_like(tiles)
    energy = SeamEnergy(zeros, [down[:, :, :-1], across[..., :-1]], _PULL)
    free = as_columns(gaps.expand_as(tiles).to(tiles.dtype).contiguous())
    return as_image(relax(energy, as_columns(zeros), free, _STEPS, energy.source), tiles.shape)


def _spread(values: Tensor, is_known: Tensor) -> Tensor:
    """Return the mean of the known (N, C, H, W) values around each pixel."""
    sums = smooth_blocks(torch.cat([values * is_known, is_known], 1), _BLOCKS_AVERAGED)
    return to_pixels(ratio(sums[:, :-1], sums[:, -1:]), values.shape)


def _match(
    features: Tensor, gaps: Tensor, unusable: Tensor, patch: int, seed: int
) -> tuple[Tensor, Tensor]:
    """Return the number of each pixel's source in its tile, and whether it has found one."""
    (count, height, width, _), device = features.shape, features.device
    anchors = Anchors(height, width, top=0, left=0, patch=patch, stride=patch // 2, spacing=1)
    active = touching(gaps[:, 0], patch, patch)[:, *anchors.corners(device)]
    usable = ~touching(unusable[:, 0], patch, patch)
    trust = torch.where(unusable, _GUESS_TRUST * gaps.float(), 1)[:, 0]
    cost = plain_cost(features.new_full((count, 1, 1, 1), _NEARNESS**2), anchors)

    tries = RandomTries(seed, device)
    offsets = torch.zeros(count, 1, *anchors.shape, 2, dtype=torch.int32, device=device)
    for _ in range(_PASSES):
        offsets, _ = patch_match(
            features[:, None],
            trust,
            features,
            usable,
            anchors,
            active,
            offsets,
            cost,
            tries(MARGIN),
        )
    _, is_matched = nearest_allowed(usable, anchors.places(device), offsets)

    y, x = torch.arange(height, device=device)[:, None], torch.arange(width, device=device)
    nearest = anchors.nearest(y + 0.5, x + 0.5)
    steps = offsets[:, 0, ..., 0] * width + offsets[:, 0, ..., 1]
    sources = (y * width + x + steps[:, *nearest]).clamp(0, height * width - 1)
    return sources, is_matched[:, :, *nearest]
