"""Measures a picture at several scales, to tell a camera's noise from texture.

Demosaicing and JPEG leave little noise between neighbouring pixels, so it must be measured at
coarser scales, where texture is stronger too. Two things tell them apart. Noise is a floor under
even the flattest places. And it varies in all three directions of colour, while the texture of a
small block varies in one or two.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

_SCALES = 4
_BLOCK = 4  # A block has this many Haar coefficients each way, in each of three orientations.
_SAMPLE = _BLOCK << _SCALES  # The side of a sample, which is one block at the coarsest scale.
_SAMPLED_FRAMES, _MOST_SAMPLES = 4, 192
_FEWEST_BLOCKS = 9
_FLATTEST = 0.05  # The quantile of the blocks at which the brightness is measured.
_GREY = (
    0.02  # In a grey or tinted picture, the other colours have less than this share of contrast.
)

# The noise of real and of simulated cameras mostly keeps within these limits. What exceeds one is
# taken for texture, and the level falls with the fourth power of the excess.
_MOST_BRIGHTNESS = 1.7  # The noise in brightness, over that in colour.
_MOST_GROWTH = 2.3  # The noise at a coarser scale, over that at the second.
_MOST_CONTRAST = 0.15  # The noise in a grey picture, over the deviation of all its values.
_DISTRUST = 4

# Noise is coarse if it is this many times stronger at the second scale than at the first.
_LEAST_COARSENESS = 1.3
# The coarser it is, the stronger the filter has to be: by this power, up to a limit.
_USUAL_COARSENESS, _MOST_COARSENESS, _COARSENESS_POWER = 2.4, 3.0, 0.2
_TO_DEVIATION = 0.7  # From the second scale's measure to the deviation of a pixel.
_COLOUR_MARGIN = 1.3  # For white noise, the measure of colour is about 0.85 of its deviation.


class Spectrum(NamedTuple):
    """Two measures of a picture at each scale, finest first. For white noise, all are alike.

    brightness: The deviation of the brightness, in the flattest blocks.
    colour: That of the colour, in the direction in which a typical block varies least. None for a
        grey picture.
    contrast: The deviation of the brightness over the whole picture.
    """

    brightness: list[Tensor]
    colour: list[Tensor] | None
    contrast: Tensor

    def camera_level(self) -> Tensor | None:
        """Return roughly the standard deviation of coarse noise, or None if there is none."""
        finest, floor = self.brightness[:2]
        if self.colour and self.colour[1] < _LEAST_COARSENESS * self.colour[0]:
            return None
        # The floor is noise if it stops growing with the scale, or if the colours agree.
        confirmed = floor * _trust(self.brightness[-1] / floor / _MOST_GROWTH)
        if self.colour:
            other = self.colour[2] * _trust(floor / self.colour[2] / _MOST_BRIGHTNESS)
        else:  # What is faint gets the benefit of the doubt.
            other = floor * _trust(self.brightness[2] / floor / _MOST_GROWTH)
            other = other * _trust(floor / self.contrast / _MOST_CONTRAST)
        confirmed = confirmed.maximum(other)

        level = (floor.minimum(_MOST_BRIGHTNESS * confirmed) * confirmed).sqrt()
        if not level > _LEAST_COARSENESS * finest:
            return None
        coarseness = (floor / finest).clamp(max=_MOST_COARSENESS) / _USUAL_COARSENESS
        return _TO_DEVIATION * level * coarseness**_COARSENESS_POWER

    def without_texture(self, white_levels: Tensor) -> Tensor:
        """Limit levels of white noise by the colours, if even the flattest blocks are rough."""
        finest, floor = self.brightness[:2]
        if not self.colour or floor < _LEAST_COARSENESS * finest:
            return white_levels
        return white_levels.minimum(_COLOUR_MARGIN * self.colour[0])


def measure_spectrum(frames: Tensor, unusable: Tensor) -> Spectrum | None:
    """Measure grey or RGB (T, C, H, W) values. Return None for others, and if too few are known."""
    if frames.shape[1] not in (1, 3) or min(frames.shape[2:]) < _SAMPLE:
        return None
    samples = _samples(frames).to("cpu", torch.float64)
    is_usable = ~_samples(unusable.any(1, keepdim=True)).cpu()
    samples = samples.masked_fill(~is_usable, 0)
    is_usable &= ~_is_clipped(samples.detach(), is_usable)
    brightness, colour = _measure_scales(samples, is_usable.double())
    if len(brightness) < _SCALES - 1:
        return None

    channels = samples.shape[1]
    covariance = samples.transpose(0, 1)[:, is_usable[:, 0]].cov().view(channels, channels)
    spreads = torch.linalg.eigvalsh(covariance.detach())
    is_grey = channels == 1 or spreads[-2] < _GREY**2 * spreads[-1]
    return Spectrum(brightness, None if is_grey else colour, (covariance.sum() / channels).sqrt())


def _trust(excess: Tensor) -> Tensor:
    return excess.clamp(min=1) ** -_DISTRUST


def _samples(frames: Tensor) -> Tensor:
    """Return (N, C, side, side) squares from all over the frames."""
    frames = frames[:: math.ceil(len(frames) / _SAMPLED_FRAMES)]
    spacing = math.sqrt(frames[:, 0].numel() / _MOST_SAMPLES)
    # Steps of whole JPEG blocks keep the samples alike.
    step = max(_SAMPLE // 2, 16 * math.ceil(spacing / 16))
    squares = frames.unfold(2, _SAMPLE, step).unfold(3, _SAMPLE, step)
    return squares.permute(0, 2, 3, 1, 4, 5).flatten(0, 2)


def _is_clipped(samples: Tensor, is_usable: Tensor) -> Tensor:
    """Flag the pixels that are burnt out in any channel, or wholly black. They have lost noise."""
    highest = samples.masked_fill(~is_usable, -torch.inf).amax()
    lowest = samples.masked_fill(~is_usable, torch.inf).amin()
    return (samples == highest).any(1, keepdim=True) | (samples == lowest).all(1, keepdim=True)


def _measure_scales(samples: Tensor, weights: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """Return the two measures of a `Spectrum`, at each scale that has enough blocks."""
    brightness, colour = [], []
    for scale in range(_SCALES):
        weights = (avg_pool2d(weights, 2) == 1).double()
        covariances = _block_covariances(samples, weights) * 4**scale
        variances = covariances.sum((1, 2)) / samples.shape[1]
        is_varied = variances > 0  # Drawn borders and captions are not.
        if is_varied.count_nonzero() < _FEWEST_BLOCKS:
            break
        least = torch.linalg.eigvalsh(covariances[is_varied])[:, 0]
        brightness.append(variances[is_varied].quantile(_FLATTEST).sqrt())
        # At zero, the root would have no derivative.
        colour.append(least.median().clamp(min=torch.finfo(least.dtype).tiny).sqrt())
        samples = avg_pool2d(samples, 2)
    return brightness, colour


def _block_covariances(samples: Tensor, weights: Tensor) -> Tensor:
    """Return the (C, C) covariance of the finest Haar coefficients in each half-usable block."""
    a, b, c, d = (samples[..., y::2, x::2] for y in (0, 1) for x in (0, 1))
    details = torch.stack([a + b - c - d, a - b + c - d, a - b - c + d], 2) / 2 * weights[:, None]
    blocks = details.unfold(3, _BLOCK, _BLOCK).unfold(4, _BLOCK, _BLOCK)
    blocks = blocks.permute(0, 3, 4, 1, 2, 5, 6).flatten(4).flatten(0, 2)
    shares = avg_pool2d(weights, _BLOCK).flatten()
    blocks, shares = blocks[shares >= 0.5], shares[shares >= 0.5]
    return blocks @ blocks.mT / (blocks.shape[2] * shares[:, None, None])
