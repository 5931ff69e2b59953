"""The base class of all methods, which normalises the values, fills the gaps and removes noise."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from cure_torch._core.device import resolve_precision
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.tensors import choose
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.denoise.camera import CameraRounds
from cure_torch._images.methods.denoise.rounds import PRESETS, DenoiseRounds
from cure_torch._images.methods.shared.extremes import find_extremes, surroundings
from cure_torch._images.methods.shared.normalisation import (
    Normalisation,
    measure_normalisation,
    shared_normalisation,
)
from cure_torch._images.methods.shared.tiled import refine_tiles
from cure_torch._images.methods.shared.uncertainty import estimate_std
from cure_torch._images.planner.blocks import Batch, Filled
from cure_torch._images.planner.budget import Budget
from cure_torch._images.planner.tiles import MARGIN

_LEAST_NOISE = 1e-6  # A share of the range. Float32 resolves no less.


class Method:
    """A way to fill gaps. A subclass implements `fill`, and overrides these attributes as needed.

    Attributes:
        spans_frames: The frames of a batch are one stack, and not images of their own.
        shares_batches: Images cost less together, and no result depends on its companions.
        reads_locally: It gets only the surroundings of a stack's gaps, and looks farther ahead.
        blends_values: The fill may lie between known values.
        takes_settings: `Options.settings` apply to it.
    """

    spans_frames = shares_batches = reads_locally = takes_settings = False
    blends_values = True

    def __init__(self, name: str, options: Options, budget: Budget) -> None:
        self.name, self.options, self.budget = name, options, budget
        self.shares_batches &= not options.std
        self.dtype = resolve_precision(options.precision)
        self._credits: list[tuple[str, Tensor]] = []
        self._handed_to: str | None = None

    def credit(self, name: str, filled: Tensor) -> None:
        """Record that the method of this name has filled some (B, C, H, W) entries.

        A `fill` that hands gaps on to another method calls this, so that reports name what ran.
        """
        self._credits.append((name, filled.view(torch.uint8).amax((1, 2, 3))))

    def credit_all(self, name: str) -> None:
        """Record that the method of this name has filled all gaps, at no cost on the device."""
        self._handed_to = name

    def margin(self, width: int) -> int:
        """Return how many pixels of context the method reads around gaps of this width."""
        return MARGIN + width

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        """Fill the gaps of a normalised batch, which it may change in place."""
        raise NotImplementedError

    def denoise(
        self, u: Tensor, mask: Mask[Tensor], rounds: DenoiseRounds, advance: Advance
    ) -> Tensor:
        """Remove the noise from a filled batch, whose unit is the noise's level."""
        return refine_tiles(u, mask, mask.ignored, rounds, self.budget, advance)

    def beyond_autograd(self, mask: Mask[Tensor]) -> Tensor | None:
        """Return the entries whose fill has no gradient, or None if all have one."""
        return None

    def __call__(self, batch: Batch, advance: Advance) -> Filled:
        """Fill a batch, and return its crop in the batch's own dtype."""
        values, result = batch.cropped_values, None
        std = values.new_zeros(values.shape, dtype=torch.float64) if self.options.std else None
        methods: list[set[str]] = [set() for _ in range(len(values))]
        for mask, normalisation, share in self._passes(batch):
            self._credits, self._handed_to = [], None
            u = normalisation.normalise(values, mask.missing, self.dtype)
            stage = share_of(advance, share if batch.noise is None else share / 2)
            if batch.noise is None:
                u = self.fill(u, mask, stage)
            else:
                if mask.gaps.any():
                    u = self.fill(u, mask.only(mask.missing), stage)
                noise = self.normalised_noise(batch.noise.levels, normalisation)
                u = u / noise
                u = self._denoise_each_kind(u, mask, batch.noise.from_camera, stage) * noise
            self._add_credited(methods)
            if std is not None:
                rounding = 0 if values.is_floating_point() else 1 / 12
                deviations = self.estimate_std(u.detach(), mask) * normalisation.span.detach()
                variance = deviations.square() + rounding
                std = torch.where(mask.wanted, variance.sqrt(), std)

            if batch.limits:
                normalisation = normalisation._replace(
                    lowest=batch.limits[0], highest=batch.limits[1]
                )
            new = normalisation.restore(u, values.dtype, self.options.clip)
            if self.options.gradient:
                new = self._cut_gradient(new, mask.only(mask.missing))
            if batch.noise is not None:
                new = choose((noise <= _LEAST_NOISE) & ~mask.missing, values, new)
            result = new if result is None else choose(mask.wanted, new, result)
        assert result is not None  # A batch has wanted entries.
        return Filled(result, std, methods)

    def _denoise_each_kind(
        self, u: Tensor, mask: Mask[Tensor], from_camera: tuple[bool, ...], advance: Advance
    ) -> Tensor:
        """Remove white noise from some images of a batch, and a camera's noise from the others."""
        options = self.options
        for is_camera in sorted(set(from_camera)):
            kind = CameraRounds if is_camera else DenoiseRounds
            rounds = kind(PRESETS[options.quality], options.search, int(options.seed))
            share = from_camera.count(is_camera) / len(from_camera)
            chosen = mask
            if share < 1:
                flags = torch.tensor(from_camera, device=u.device) == is_camera
                chosen = mask.only(flags[:, None, None, None])
            u = self.denoise(u, chosen, rounds, share_of(advance, share))
        return u

    def _add_credited(self, methods: list[set[str]]) -> None:
        """Add to each image's set the methods that have been credited with its gaps."""
        if self._handed_to:
            for image_methods in methods:
                image_methods.add(self._handed_to)
        if not self._credits:
            return
        names, flags = zip(*self._credits, strict=True)
        for credit, image in np.argwhere(torch.stack(flags).cpu().numpy()):
            methods[image].add(names[credit])

    def _cut_gradient(self, filled: Tensor, gaps: Mask[Tensor]) -> Tensor:
        beyond = self.beyond_autograd(gaps)
        if beyond is None or not beyond.any():
            return filled
        warn(
            f"No gradient flows through the wide gaps that {self.name} fills. "
            'It does with method="tangent".'
        )
        return choose(beyond, filled.detach(), filled)

    def estimate_std(self, u: Tensor, mask: Mask[Tensor]) -> Tensor:
        """Return the deviations of the errors in one image or stack that has just been filled."""
        fill = partial(self.fill, advance=lambda _: None)
        return estimate_std(u, mask, fill, int(self.options.seed))

    def measure(self, values: Tensor, missing: Tensor) -> Normalisation:
        return (shared_normalisation if self.spans_frames else measure_normalisation)(
            values, missing
        )

    def normalised_noise(self, noise: Tensor, normalisation: Normalisation) -> Tensor:
        """Bring (B, C) deviations to the scale of normalised values."""
        noise = noise.to(normalisation.span.device)[..., None, None] / normalisation.span
        return noise.to(self.dtype).clamp(min=_LEAST_NOISE)

    def _passes(self, batch: Batch) -> Iterator[tuple[Mask[Tensor], Normalisation, float]]:
        """Yield the mask, the normalisation and the share of the work for each pass.

        A few extreme values would set the scale for all, so what lies far from them is filled
        apart, as if they were not there.
        """
        mask, normalisation = batch.cropped_mask, self.measure(batch.values, batch.mask.missing)
        if not torch.any(
            (normalisation.lowest < normalisation.floor)
            | (normalisation.highest > normalisation.ceiling)
        ):
            yield mask, normalisation, 1
            return
        extremes = find_extremes(batch.values, batch.mask.missing, normalisation)
        cropped_extremes = extremes[..., *batch.crop]
        near = surroundings(cropped_extremes, mask.gaps, self.spans_frames)
        share = float(mask.only(near).wanted.count_nonzero() / mask.wanted.count_nonzero())
        if share > 0:
            yield mask.only(near), normalisation, share
        if (far := Mask(mask.missing | cropped_extremes, mask.wanted & ~near)).wanted.any():
            yield far, self.measure(batch.values, batch.mask.missing | extremes), 1 - share
