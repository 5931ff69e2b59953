"""Wide, smooth averages, which are cheap because they are taken on blocks of pixels."""

from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

BLOCK = 4  # The side of a block, in pixels.


def smooth_blocks(planes: Tensor, side: int) -> Tensor:
    """Average (N, C, H, W) planes over blocks, and then twice over squares of `side` blocks."""
    blocks = avg_pool2d(planes, BLOCK, ceil_mode=True)
    for _ in range(2):
        blocks = avg_pool2d(pad(blocks, [side // 2] * 4), side, stride=1)
    return blocks


def to_pixels(blocks: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Give each pixel of a (..., H, W) shape the values of its block."""
    pixels = blocks.repeat_interleave(BLOCK, 2).repeat_interleave(BLOCK, 3)
    return pixels[..., : shape[-2], : shape[-1]]
