"""The checked options of `inpaint`, and the method that they run on a part of an image."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from cure_torch._core.checks import check_choice, check_integer, check_type
from cure_torch._core.device import spare_memory
from cure_torch._core.progress import Advance, share_of
from cure_torch._energies.curvature import QUADRATIC
from cure_torch._images.fill import Room, Rounds, fill, refine_tiles
from cure_torch._images.layout import as_words
from cure_torch._images.levels import Levels
from cure_torch._images.methods import denoise
from cure_torch._images.methods.classes import fill_classes
from cure_torch._images.methods.exemplar import rounds as exemplar_rounds
from cure_torch._images.methods.exemplar.fill import Exemplar
from cure_torch._images.methods.exemplar.holes import wide_holes
from cure_torch._images.methods.paper import PaperRounds, PatchSettings, hot_pixels
from cure_torch._images.methods.patches import IMAGE_SEARCHES
from cure_torch._images.methods.stack import clean_stack, fill_stack
from cure_torch._images.methods.tangent import PRESETS, TangentRounds
from cure_torch._images.noise_level import check_noise, estimate_noise, given_noise
from cure_torch._streaming import MAX_MEMORY

METHODS = ("auto", "exemplar", "tangent", *QUADRATIC)

_LEAST_NOISE = 1e-6  # A share of the range. Float32 resolves no less.


@dataclass(frozen=True, kw_only=True)
class Engine:
    """The fields are the arguments of `inpaint`, with `dtype` for its `precision`."""

    method: str
    quality: str
    search: str
    settings: PatchSettings | None
    seed: int
    categorical: bool = False
    clip: bool = True
    stack: bool = False
    noise: Any = None
    max_memory: int | None = None
    dtype: torch.dtype = torch.float32

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("quality", self.quality, PRESETS)
        check_choice("search", self.search, IMAGE_SEARCHES)
        check_integer("seed", self.seed, 0)
        if self.max_memory is not None:
            check_integer("max_memory", self.max_memory, 1 << 20)
        if self.settings is not None:
            if self.method not in QUADRATIC:
                names = ", ".join(QUADRATIC)
                raise ValueError(f"settings apply to {names}; got method={self.method!r}")
            check_type("settings", self.settings, PatchSettings)
        check_noise(self.noise)
        if self.categorical and self.noise is not None:
            raise ValueError("noise cannot be removed from classes, which are not quantities")
        if self.stack and self.method not in ("auto", "tangent"):
            raise ValueError(
                f"{self.method} does not work on stacks: use tangent, or fill the frames one by one"
            )
        if self.stack and self.search not in ("auto", "window"):
            raise ValueError(f"stacks are searched by the window alone; got {self.search!r}")

    @property
    def tile_bytes(self) -> int:
        return self.max_memory or MAX_MEMORY

    @property
    def tangent(self) -> TangentRounds:
        return TangentRounds(PRESETS[self.quality], self.search, int(self.seed))

    @property
    def denoiser(self) -> denoise.DenoiseRounds:
        return denoise.DenoiseRounds(denoise.PRESETS[self.quality], self.search, int(self.seed))

    def suited_to(self, batch: Tensor) -> Self:
        """With the method that "auto" means for this batch, and any given noise as a tensor."""
        method, noise = self.method, self.noise
        if method == "auto" and self.stack:
            method = "tangent"
        elif method == "auto":
            method = automatic_method(batch.shape[1], batch.dtype == torch.uint8)
        if noise is not None and not isinstance(noise, str):
            noise = given_noise(noise, 1 if self.stack else len(batch), batch.shape[1])
            noise = noise if noise.any() else None
        return replace(self, method=method, noise=noise)

    def for_images(self, items: slice) -> Self:
        """For some images of the batch that it was suited to."""
        return replace(self, noise=self.noise[items]) if isinstance(self.noise, Tensor) else self

    def __call__(
        self, batch: Tensor, missing: Tensor, wanted: Tensor, levels: Levels, advance: Advance
    ) -> Tensor:
        """A batch like the one given, whose wanted entries are new.

        Known entries are among the wanted ones only if there is noise to remove from them.
        """
        if self.categorical:
            return fill_classes(batch, missing, wanted, self.tile_bytes, advance)
        u = levels.normalise(batch, missing, self.dtype)
        if self.noise is None:
            return levels.restore(self._fill(u, missing, wanted, advance), batch.dtype, self.clip)

        gaps = wanted & missing
        if gaps.any():
            advance = share_of(advance, 1 / 2)
            u = self._fill(u, missing, gaps, advance)
        noise = self.noise_of(batch, missing | ~wanted, levels)
        u = self._clean(u / noise, missing, wanted, advance) * noise
        result = levels.restore(u, batch.dtype, self.clip)
        is_exact = (noise <= _LEAST_NOISE) & ~missing
        return torch.where(is_exact, as_words(batch), as_words(result)).view(batch.dtype)

    def noise_of(self, batch: Tensor, unusable: Tensor, levels: Levels) -> Tensor:
        """The noise's deviation in each channel, on the normalised scale."""
        noise = self.noise
        if isinstance(noise, str):
            noise = estimate_noise(batch, unusable, pooled=self.stack)
        noise = noise.to(batch.device)[..., None, None] / levels.span
        return noise.to(self.dtype).clamp(min=_LEAST_NOISE)

    def _fill(self, u: Tensor, missing: Tensor, wanted: Tensor, advance: Advance) -> Tensor:
        seed = int(self.seed)
        if self.method in QUADRATIC:
            paper = PaperRounds(self.method, self.settings or PatchSettings(), self.search, seed)
            unusable = missing | hot_pixels(u).any(1, keepdim=True)
            return fill(u, unusable, wanted, paper, self._room(paper, u), advance)
        room = self._room(self.tangent, u)
        if self.stack:
            return fill_stack(u, missing, wanted, self.tangent, room, advance)
        if self.method == "exemplar":
            exemplar = Exemplar(exemplar_rounds.PRESETS[self.quality], self.tile_bytes, seed)
            return exemplar.fill(u, missing, wanted, self.tangent, room, advance)
        return fill(u, missing, wanted, self.tangent, room, advance)

    def _clean(self, u: Tensor, missing: Tensor, wanted: Tensor, advance: Advance) -> Tensor:
        """`u` is filled, and in units of the noise."""
        room = self._room(self.denoiser, u)
        if self.stack:
            return clean_stack(u, missing, wanted, self.denoiser, room, advance)
        ignored = missing & ~wanted
        if self.method == "exemplar":  # Copied texture is as noisy as its source.
            missing = missing & ~wide_holes(missing & wanted)
        return refine_tiles(u, missing, wanted, ignored, self.denoiser, room, advance)

    def _room(self, rounds: Rounds, u: Tensor) -> Room:
        pixel_bytes = rounds.bytes_per_pixel(u.shape[1]) * u.dtype.itemsize // 4
        batch_bytes = self.max_memory or spare_memory(u.device) or MAX_MEMORY
        batch_pixels = min(batch_bytes // pixel_bytes, _most_at_once(u.device))
        return Room(self.tile_bytes // pixel_bytes, batch_pixels)


def _most_at_once(device: torch.device) -> int:
    """Pixels in a batch of tiles: few enough for the CPU's cache, or for a GPU's 32-bit numbers."""
    return 1 << 19 if device.type == "cpu" else 1 << 30


def automatic_method(channels: int, is_8_bit: bool) -> str:
    """What "auto" means: pictures get texture in their holes, and measurements do not."""
    is_picture = channels in (3, 4) or (channels == 1 and is_8_bit)
    return "exemplar" if is_picture else "tangent"
