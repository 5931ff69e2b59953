"""What patches are compared by, colour and the strength of texture, at each size of a picture."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from cure_kernels.anchors import FEATURES

COLOURS = FEATURES - 2  # The last two features are the texture down and across.

_CHROMA_WEIGHT = 1.5
_TEXTURE_WEIGHT = 4.0
_TEXTURE_WINDOW = 5


class Layer(NamedTuple):
    """The picture at one size.

    known: (H, W, FEATURES), the features times the known share of each pixel.
    lacking: (H, W), the share of each pixel that is missing.
    texture_reach: How many pixels away the texture of a pixel is measured.
    """

    known: Tensor
    lacking: Tensor
    texture_reach: int

    def halved(self) -> "Layer":
        known = avg_pool2d(self.known[None].permute(0, 3, 1, 2), 2, ceil_mode=True)
        lacking = avg_pool2d(self.lacking[None], 2, ceil_mode=True)
        return Layer(known[0].permute(1, 2, 0).contiguous(), lacking[0], self.texture_reach // 2)


def describe(image: Tensor, lacking: Tensor) -> Layer:
    """The features of a (C, H, W) image, whose values count only where nothing is `lacking`."""
    image, lacking = image.float(), lacking.float()
    known = image.new_zeros(FEATURES, *lacking.shape)
    for feature, weights in enumerate(_colour_basis(len(image))):
        for plane, weight in zip(image, weights, strict=True):
            known[feature] += plane * weight
    for axis in (0, 1):
        known[COLOURS + axis] = _TEXTURE_WEIGHT * _mean_step(known[0], lacking == 0, axis)
    known *= 1 - lacking
    return Layer(known.permute(1, 2, 0).contiguous(), lacking, _TEXTURE_WINDOW // 2 + 1)


def recolour(image: Tensor, features: Tensor) -> Tensor:
    """The image nearest to a (C, H, W) one that has the colours in (H, W, FEATURES)."""
    result = image.clone()
    for feature, weights in enumerate(_colour_basis(len(image))):
        row = image.new_tensor(weights)[:, None, None]
        change = features[..., feature] - (row * image).sum(0)
        result += change * (row / row.square().sum())
    return result


def _colour_basis(channels: int) -> list[list[float]]:
    """The first rows of a cosine transform across the channels: for RGB, the opponent colours.

    Grey and colour pictures get the same scale.
    """
    basis = [[math.sqrt(3) / channels] * channels]
    scale = _CHROMA_WEIGHT * math.sqrt(6) / channels
    for k in range(1, min(channels, COLOURS)):
        angles = [math.pi * k * (channel + 0.5) / channels for channel in range(channels)]
        basis.append([scale * math.cos(angle) for angle in angles])
    return basis


def _mean_step(plane: Tensor, known: Tensor, axis: int) -> Tensor:
    """The local mean size of the steps between known pixels, along one axis."""
    length = plane.shape[axis] - 1
    counted = (known.narrow(axis, 0, length) & known.narrow(axis, 1, length)).to(plane.dtype)
    sums = torch.stack([plane.diff(dim=axis).abs_() * counted, counted])
    half = _TEXTURE_WINDOW // 2
    # There is one step fewer than there are pixels along the axis.
    bottom, right = (half + 1, half) if axis == 0 else (half, half + 1)
    sums = pad(sums, (half, right, half, bottom))
    for dim, size in enumerate(plane.shape, start=1):
        padded, sums = sums, sums.narrow(dim, 0, size).clone()
        for shift in range(1, _TEXTURE_WINDOW):
            sums += padded.narrow(dim, shift, size)
    return sums[0] / sums[1].clamp(min=1)
