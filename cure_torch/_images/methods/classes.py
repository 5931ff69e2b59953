"""Class maps: label propagation on the grid of pixels.

Each class's indicator is extended into the gaps by the curvature energy, and the largest wins.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.progress import Advance
from cure_torch._core.regions import any_in_blocks, dilate
from cure_torch._core.tensors import as_words
from cure_torch._images.methods.method import Method
from cure_torch._images.methods.shared.pyramid import smooth_fill
from cure_torch._images.planner.blocks import Batch, Filled

_TENSION = 1.0  # The weight of the slopes beside that of the curvature.
_BLOCK = 8  # Gaps are told apart on blocks of this many pixels, and read one block around them.
_BYTES = 60  # For each pixel of each indicator.


class Classes(Method):
    """Fills a class map, using only classes that known pixels have.

    Channels that share a mask make up one class together, as the colours of a map do.
    """

    blends_values = False

    def __call__(self, batch: Batch, advance: Advance) -> Filled:
        result, mask = as_words(batch.cropped_values).clone(), batch.cropped_mask
        items, planes = mask.missing.shape[:2]
        groups = result.unflatten(1, (planes, -1))
        for index in np.ndindex(items, planes):
            missing = mask.missing[index]
            for box, gap in _gaps(mask.wanted[index], missing):
                part = groups[index][:, *box]
                part.copy_(torch.where(gap, _vote(part, missing[box], self.budget.limit), part))
            advance(1 / (items * planes))
        return Filled(result.view(batch.values.dtype))


def _gaps(wanted: Tensor, missing: Tensor) -> Iterator[tuple[Box, Tensor]]:
    """For each group of wanted pixels, yield a box that holds known pixels too, and the group in
    it.
    """
    from scipy import ndimage

    numbers, _ = ndimage.label(any_in_blocks(wanted, _BLOCK).cpu().numpy(), np.ones((3, 3)))
    for number, extent in enumerate(ndimage.find_objects(numbers), start=1):
        margin = 1
        while True:  # It ends, since the planner has made sure of a known pixel.
            blocks = Box(*extent).grown(margin, numbers.shape)
            box = blocks.enlarged(_BLOCK)
            if not missing[box].all():
                break
            margin *= 2
        in_group = (numbers[blocks] == number).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
        height, width = wanted[box].shape
        yield box, wanted[box] & torch.from_numpy(in_group[:height, :width]).to(wanted.device)


def _vote(image: Tensor, missing: Tensor, max_memory: int) -> Tensor:
    """Return the winning class of each pixel of a (C, H, W) image, among those that border on a
    gap.
    """
    classes = image[:, dilate(missing, 1) & ~missing].unique(dim=1).T
    best = torch.full(missing.shape, -torch.inf, device=image.device)
    winners = torch.zeros(missing.shape, dtype=torch.int64, device=image.device)
    at_once = max(1, max_memory // (_BYTES * missing.numel()))
    for first in range(0, len(classes), at_once):
        indicators = (image == classes[first : first + at_once, :, None, None]).all(1) & ~missing
        scores = smooth_fill(indicators[None].float(), missing[None, None], _TENSION)
        highest, numbers = scores[0].max(0)
        winners = torch.where(highest > best, first + numbers, winners)
        best = torch.maximum(best, highest)
    return classes[winners].permute(2, 0, 1)
