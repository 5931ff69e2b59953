"""The features by which patches are compared, colour and texture strength, at each scale."""

import math
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from cure_kernels.anchors import FEATURES

COLOURS = FEATURES - 2  # The last two features are the texture down and across.

# The weights of colour and of texture strength, relative to that of brightness. Without the
# texture, a blurred guess would attract flat patches.
_CHROMA_WEIGHT = 3.0
_TEXTURE_WEIGHT = 3.0
_TEXTURE_WINDOW = 5


class FeatureMaps(NamedTuple):
    """The features of the pictures around N holes, at one scale.

    known: (N, H, W, FEATURES), the features times the known share of each pixel.
    lacking: (N, H, W), the share of each pixel that is missing.
    texture_reach: How many pixels away the texture of a pixel is measured.
    """

    known: Tensor
    lacking: Tensor
    texture_reach: int

    def halved(self) -> "FeatureMaps":
        known = avg_pool2d(self.known.permute(0, 3, 1, 2), 2, ceil_mode=True)
        lacking = avg_pool2d(self.lacking, 2, ceil_mode=True)
        return FeatureMaps(known.permute(0, 2, 3, 1).contiguous(), lacking, self.texture_reach // 2)


def describe(images: Tensor, lacking: Tensor) -> FeatureMaps:
    """Return the features of (N, C, H, W) images, ignoring the pixels that are `lacking`."""
    images, shares = images.float(), (~lacking).float()
    known = as_features(images, texture_strength(images, ~lacking)).mul_(shares[..., None])
    return FeatureMaps(known, 1 - shares, _TEXTURE_WINDOW // 2 + 1)


def as_features(images: Tensor, strength: Tensor) -> Tensor:
    """Return the (N, H, W, FEATURES) of images whose texture has this (N, 2, H, W) strength."""
    features = images.new_zeros(len(images), *images.shape[2:], FEATURES, dtype=torch.float32)
    for feature, weights in enumerate(_colour_basis(images.shape[1])):
        features[..., feature] = _weighted_sum(images, weights)
    features[..., COLOURS:] = _TEXTURE_WEIGHT * strength.permute(0, 2, 3, 1)
    return features


def texture_strength(images: Tensor, counted: Tensor) -> Tensor:
    """Return the local mean size of the steps in brightness, down and across, as (N, 2, H, W).

    counted: (N, H, W). Only the steps between two of these pixels count.
    """
    brightness = _weighted_sum(images, _colour_basis(images.shape[1])[0])
    return torch.stack([_mean_step(brightness, counted, axis) for axis in (1, 2)], 1)


def recolour(images: Tensor, features: Tensor) -> Tensor:
    """Return the images nearest to (N, C, H, W) ones that have the colours in `features`."""
    result = images.clone()
    for feature, weights in enumerate(_colour_basis(images.shape[1])):
        change = features[..., feature] - _weighted_sum(images, weights)
        row = images.new_tensor(weights)[:, None, None]
        result += change[:, None] * (row / row.square().sum())
    return result


def _weighted_sum(images: Tensor, weights: list[float]) -> Tensor:
    planes = zip(images.unbind(1), weights, strict=True)
    return reduce(torch.add, (plane * weight for plane, weight in planes))


def _colour_basis(channels: int) -> list[list[float]]:
    """Return the first rows of a cosine transform across the channels: for RGB, the opponent
    colours.

    Grey and colour pictures get the same scale.
    """
    basis = [[math.sqrt(3) / channels] * channels]
    scale = _CHROMA_WEIGHT * math.sqrt(6) / channels
    for k in range(1, min(channels, COLOURS)):
        angles = [math.pi * k * (channel + 0.5) / channels for channel in range(channels)]
        basis.append([scale * math.cos(angle) for angle in angles])
    return basis


def _mean_step(planes: Tensor, known: Tensor, axis: int) -> Tensor:
    """Return the local mean size of the steps between known pixels, along one axis."""
    length = planes.shape[axis] - 1
    counted = (known.narrow(axis, 0, length) & known.narrow(axis, 1, length)).to(planes.dtype)
    sums = torch.stack([planes.diff(dim=axis).abs_() * counted, counted])
    half = _TEXTURE_WINDOW // 2
    # There is one step fewer than there are pixels along the axis.
    bottom, right = (half + 1, half) if axis == 1 else (half, half + 1)
    sums = pad(sums, (half, right, half, bottom))
    for dim, size in enumerate(planes.shape[1:], start=2):
        padded, sums = sums, sums.narrow(dim, 0, size).clone()
        for shift in range(1, _TEXTURE_WINDOW):
            sums += padded.narrow(dim, shift, size)
    return sums[0] / sums[1].clamp(min=1)
