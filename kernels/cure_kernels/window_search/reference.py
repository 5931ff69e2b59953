"""The window search in plain torch."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels.stacks import chunks, corners, gather


def window_search(
    image: Tensor,
    trust: Tensor,
    references: Tensor,
    patch: int,
    radius: int,
    count: int,
    penalty: tuple[float, float],
    frames: int = 0,
) -> tuple[Tensor, Tensor]:
    """Find the `count` nearest patches within `radius` rows and columns of each reference.

    The squared distance to the patch (dy, dx) away is the sum of its squared differences from the
    reference, each times the reference pixel's `trust`, plus penalty . (dy^2, dx^2). The window
    also spans the `frames` images before and after the reference's own.

    `image` is (B, C, H, W), `trust` is (B, 1, H, W), and `references` holds G patch numbers.
    Every window must hold `count` patches. Returns their numbers (int32) and squared distances,
    both (G, count), nearest first. The reference itself always leads.
    """
    items, channels, height, width = image.shape
    down, across, side = height - patch + 1, width - patch + 1, 2 * radius + 1
    shifts = torch.arange(-radius, radius + 1, device=image.device)
    squares = shifts.to(image.dtype).square()
    bias = penalty[0] * squares[:, None] + penalty[1] * squares
    padded = pad(image, [radius] * 4 + [0, 0, frames, frames])
    reach = side + patch - 1

    members = references.new_empty(len(references), count)
    distances = image.new_empty(len(references), count)
    for chunk in chunks(len(references), (4 * channels + 2 * frames) * reach**2):
        numbers = references[chunk]
        reference_patches = gather(image, numbers, patch).view(-1, channels, patch, patch, 1, 1)
        weights = gather(trust, numbers, patch).view(-1, patch, patch, 1, 1)
        item, top, left = corners(numbers, image.shape, patch)
        rows, columns = top[:, None, None] + shifts[:, None], left[:, None, None] + shifts
        outside = (rows < 0) | (rows >= down) | (columns < 0) | (columns >= across)

        totals = bias.repeat(len(numbers), 2 * frames + 1, 1, 1)
        totals[:, frames, radius, radius].fill_(-1)
        for frame, total in enumerate(totals.unbind(1)):
            windows = gather(padded[frame : frame + items], numbers, reach)
            windows = windows.view(-1, channels, reach, reach)
            for y in range(patch):
                for x in range(patch):
                    difference = (
                        windows[:, :, y : y + side, x : x + side] - reference_patches[:, :, y, x]
                    )
                    total += difference.square_().sum(1) * weights[:, y, x]
            other = item[:, None, None] + frame - frames
            total.masked_fill_(outside | (other < 0) | (other >= items), torch.inf)

        nearest, at = totals.flatten(1).topk(count, largest=False)
        dt, dy, dx = at // side**2 - frames, at // side % side - radius, at % side - radius
        members[chunk] = numbers[:, None] + (dt * down + dy) * across + dx
        distances[chunk] = nearest.clamp(min=0)
    return members, distances
