"""Boxes and tiles."""

import numpy as np
import torch

from cure_torch._core.box import Box
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.shared.tiled import refine_tiles
from cure_torch._images.planner.budget import Budget


class DisagreeingRounds:
    """Fills alternate tiles with 0 and 1, which is as far as two tiles can disagree."""

    tiles = 0

    def bytes_per_pixel(self, channels):
        return 64

    def __call__(self, values, mask, advance):
        numbers = self.tiles + torch.arange(len(values))
        self.tiles += len(values)
        return (numbers % 2).reshape(-1, 1, 1, 1).to(values.dtype).expand_as(values)


def test_tiles_that_disagree_meet_without_a_step():
    gaps = torch.ones(1, 1, 60, 1200, dtype=torch.bool)
    rounds, start = DisagreeingRounds(), torch.zeros(gaps.shape)
    filled = refine_tiles(start, Mask(gaps, gaps), ~gaps, rounds, Budget(1 << 20), lambda _: None)
    assert rounds.tiles > 2
    assert (filled.min(), filled.max()) == (0, 1)
    assert filled.diff().abs().max() < 0.1


def test_a_shrunk_box_covers_every_block_that_the_box_touches():
    for top, left, height, width in np.ndindex(3, 3, 4, 4):
        box = Box.of(top, left, height + 1, width + 1)
        flags = np.zeros((9, 9), bool)
        flags[box] = True
        assert box.shrunk(3) == Box.around(flags.reshape(3, 3, 3, 3).any((1, 3)))
