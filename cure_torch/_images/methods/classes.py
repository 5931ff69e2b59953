"""Class maps: label propagation on the grid of pixels.

Each class's indicator is extended into the gaps by the curvature energy, and the largest wins.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.progress import Advance
from cure_torch._images.layout import as_words
from cure_torch._images.pyramid import smooth_fill
from cure_torch._images.regions import Box, any_in_blocks, dilate, grow

_TENSION = 1.0  # The weight of the slopes beside that of the curvature.
_BLOCK = 8  # Gaps are told apart on blocks of this many pixels, and read one block round them.
_BYTES = 60  # For each pixel of each indicator.


def fill_classes(
    batch: Tensor, missing: Tensor, wanted: Tensor, max_memory: int, advance: Advance
) -> Tensor:
    """A copy of a (B, C, H, W) batch whose wanted entries have values of known ones.

    Channels that share a mask make up one class together, as the colours of a map do.
    """
    result = as_words(batch).clone()
    groups = result.unflatten(1, (missing.shape[1], -1))
    for item, group in np.ndindex(missing.shape[0], missing.shape[1]):
        image, own_missing, own_wanted = (x[item, group] for x in (groups, missing, wanted))
        for box, gap in _gaps(own_wanted, own_missing):
            part = image[:, box[0], box[1]]
            part.copy_(torch.where(gap, _vote(part, own_missing[box], max_memory), part))
        advance(1 / (missing.shape[0] * missing.shape[1]))
    return result.view(batch.dtype)


def _gaps(wanted: Tensor, missing: Tensor) -> Iterator[tuple[Box, Tensor]]:
    """For each group of wanted pixels: a box that holds known ones too, and the group within it."""
    from scipy import ndimage

    numbers, _ = ndimage.label(any_in_blocks(wanted, _BLOCK).cpu().numpy(), np.ones((3, 3)))
    for number, extent in enumerate(ndimage.find_objects(numbers), start=1):
        margin = 1
        while True:  # It ends, since `inpaint` has made sure of a known pixel.
            blocks = grow(extent, margin, numbers.shape)
            rows, columns = (slice(_BLOCK * side.start, _BLOCK * side.stop) for side in blocks)
            if not missing[rows, columns].all():
                break
            margin *= 2
        own = (numbers[blocks] == number).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
        gap = wanted[rows, columns]
        yield (
            (rows, columns),
            gap & torch.from_numpy(own[: len(gap), : gap.shape[1]]).to(gap.device),
        )


def _vote(image: Tensor, missing: Tensor, max_memory: int) -> Tensor:
    """The winning class of each pixel of a (C, H, W) image, among those that border on a gap."""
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
