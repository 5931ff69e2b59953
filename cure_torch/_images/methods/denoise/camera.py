"""Removes the noise of a camera, from a quarter of the size upwards.

Its blotches are wider than a patch, and wider in colour than in brightness. At a smaller size they
fit in a patch and are nearly white, so the rounds for white noise remove them there (Lebrun, Colom
and Morel, The Noise Clinic, 2015). Values are in units of the noise's level.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from cure_torch._core.progress import Advance, share_of
from cure_torch._core.regions import any_in_blocks
from cure_torch._graph.energies.channels import mix
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.denoise.rounds import DenoiseRounds
from cure_torch._images.methods.shared.pyramid import double

# Brightness, red against blue, and green against magenta. The rows are orthonormal.
_OPPONENT_COLOURS = [
    [weight / math.hypot(*row) for weight in row] for row in ((1, 1, 1), (1, 0, -1), (1, -2, 1))
]


class _Size(NamedTuple):
    """What is done at one size of the picture. Each pair is for brightness, and for colour.

    levels: The level of white noise to filter for.
    inherited: The share of the next smaller size's correction that is made first.
    """

    levels: tuple[float, float]
    inherited: tuple[float, float]


# These gave the least error on photographs from real cameras and from simulated ones.
_SIZES = (
    _Size(levels=(2.6, 2.1), inherited=(0.55, 0.7)),
    _Size(levels=(1.4, 1.65), inherited=(1.0, 0.65)),
    _Size(levels=(1.0, 1.5), inherited=(0.0, 0.0)),
)
_ROUNDS = 5  # More would smooth more, so `quality` only changes the groups.
_KEPT = 0.07  # What the filter drops holds some fine detail, so this share of it is put back.


@dataclass(frozen=True)
class CameraRounds(DenoiseRounds):
    """Cleans a grey or RGB tile whose missing pixels hold a fill."""

    # Coarse noise fills few of a group's directions, so the others can be trusted sooner.
    first_scale, last_scale = 0.8, 0.12

    @property
    def rounds(self) -> int:
        return _ROUNDS

    def bytes_per_pixel(self, channels: int) -> int:
        return super().bytes_per_pixel(channels) + 16 * channels

    def __call__(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        missing = mask.missing.any(1, keepdim=True)
        if u.shape[1] == 1:
            return self._clean(u, missing, 0, advance)
        axes = u.new_tensor([_OPPONENT_COLOURS])
        return mix(axes.mT, self._clean(mix(axes, u), missing, 0, advance))

    def _clean(self, planes: Tensor, missing: Tensor, depth: int, advance: Advance) -> Tensor:
        """Clean the planes of brightness and colour, which have been halved `depth` times."""
        pairs = planes.new_tensor(_SIZES[depth])[:, [0, 1, 1][: planes.shape[1]]]
        levels, inherited = pairs[..., None, None]
        if depth + 1 < len(_SIZES):
            halved = avg_pool2d(planes, 2, ceil_mode=True)
            halved_missing = ~any_in_blocks(~missing, 2)
            cleaned = self._clean(halved, halved_missing, depth + 1, share_of(advance, 0.25))
            planes = planes + inherited * double(cleaned - halved, planes.shape)
            advance = share_of(advance, 0.75)
        mask = Mask(missing, torch.ones_like(missing))
        return (super().__call__(planes / levels, mask, advance) * levels).lerp(planes, _KEPT)
