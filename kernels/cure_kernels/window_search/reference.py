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
) -> tuple[Tensor, Tensor]:
    """Find the `count` nearest patches within `radius` rows and columns of each reference.

    The squared distance to the patch (dy, dx) away is the sum of its squared differences from the
    reference, each times the reference pixel's `trust`, plus penalty . (dy^2, dx^2).

    `image` is (B, C, H, W), `trust` is (B, 1, H, W), and `references` holds G patch numbers.
    Every window must hold `count` patches. Returns their numbers (int32) and squared distances,
    both (G, count), nearest first. The reference itself always leads.
    """
    channels, side = image.shape[1], 2 * radius + 1
    down, across = image.shape[2] - patch + 1, image.shape[3] - patch + 1
    shifts = torch.arange(-radius, radius + 1, device=image.device)
    squares = shifts.to(image.dtype).square()
    bias = penalty[0] * squares[:, None] + penalty[1] * squares
    bias = bias - ((shifts[:, None] == 0) & (shifts == 0)).to(image.dtype)
    padded = pad(image, [radius] * 4)
    reach = side + patch - 1

    members = references.new_empty(len(references), count)
    distances = image.new_empty(len(references), count)
    for chunk in chunks(len(references), 4 * channels * reach**2):
        numbers = references[chunk]
        windows = gather(padded, numbers, reach).view(-1, channels, reach, reach)
        weights = gather(trust, numbers, patch).view(-1, patch, patch, 1, 1)
        total = bias.repeat(len(numbers), 1, 1)
        for y in range(patch):
            for x in range(patch):
                own = windows[:, :, radius + y, radius + x, None, None]
                difference = windows[:, :, y : y + side, x : x + side] - own
                total += difference.square_().sum(1) * weights[:, y, x]
        _, top, left = corners(numbers, image.shape, patch)
        rows, columns = top[:, None, None] + shifts[:, None], left[:, None, None] + shifts
        outside = (rows < 0) | (rows >= down) | (columns < 0) | (columns >= across)
        nearest, at = total.masked_fill_(outside, torch.inf).flatten(1).topk(count, largest=False)
        members[chunk] = numbers[:, None] + (at // side - radius) * across + at % side - radius
        distances[chunk] = nearest.clamp(min=0)
    return members, distances
