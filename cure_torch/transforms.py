"""Inpainting as a step of a torchvision v2 pipeline."""

from typing import Any

import numpy as np
import PIL.Image
import torch
from torch.utils._pytree import tree_flatten, tree_unflatten
from torchvision import tv_tensors
from torchvision.transforms import v2

from cure_torch._core.checks import check_type
from cure_torch._core.options import Options
from cure_torch._io.containers import HeldVolume
from cure_torch._methods.paper import PatchSettings
from cure_torch._methods.registry import check_options
from cure_torch._pipeline.inpaint import inpaint

__all__ = ["Inpaint"]


class Inpaint(v2.Transform):
    """Fills the missing pixels of the images in a sample.

    The sample may have any structure. NaN pixels are missing, and so are those that a
    `tv_tensors.Mask` in the sample marks as non-zero. Everything but the images passes unchanged.

    Args:
        use_mask: Set this to False if the sample's masks mean something else, such as segments.
        nodata: Pixels with this value in every channel are missing too.
        method, quality, search, settings, seed: As in `inpaint`. The work is done where the image
            lives, so a DataLoader's workers never touch the GPU.

    Example:
        >>> image = tv_tensors.Image(torch.rand(3, 16, 16))
        >>> filled, mask = Inpaint()(image, tv_tensors.Mask(torch.rand(16, 16) < 0.3))
        >>> filled.shape
        torch.Size([3, 16, 16])
    """

    def __init__(
        self,
        *,
        use_mask: bool = True,
        nodata: float | None = None,
        method: str = "auto",
        quality: str = "balanced",
        search: str = "auto",
        settings: PatchSettings | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if settings is not None:
            check_type("settings", settings, PatchSettings)
        check_options(
            Options(method=method, quality=quality, search=search, settings=settings, seed=seed)
        )
        self.use_mask, self.nodata = use_mask, nodata
        self.method, self.quality, self.search = method, quality, search
        self.settings, self.seed = settings, seed

    def forward(self, *inputs: Any) -> Any:
        """Return the sample in its own structure, with its images filled."""
        leaves, structure = tree_flatten(inputs if len(inputs) > 1 else inputs[0])
        masks = [leaf for leaf in leaves if isinstance(leaf, tv_tensors.Mask) and self.use_mask]
        if len(masks) > 1:
            raise ValueError(f"the sample must hold at most one mask, got {len(masks)}")
        params = {"mask": masks[0] if masks else None}
        kinds = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image)
        images = [leaf for leaf in leaves if isinstance(leaf, kinds)]
        # As everywhere in torchvision, the first plain tensor is the image if nothing else is.
        plain = [leaf for leaf in leaves if type(leaf) in (torch.Tensor, np.ndarray)]
        images = images or plain[:1]
        leaves = [self.transform(x, params) if any(x is y for y in images) else x for x in leaves]
        return tree_unflatten(leaves, structure)

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        """Return one image filled. `params` holds the sample's "mask", or None for it."""
        if isinstance(inpt, PIL.Image.Image):
            if inpt.mode in ("P", "PA"):
                raise ValueError("a palette image cannot be filled: convert it to RGB first")
            volume = HeldVolume(inpt, ..., Options())
            pixels = volume.values[0].transpose(1, 2, 0)
            pixels[...] = self.transform(pixels, params)
            return volume.result()
        if isinstance(inpt, np.ndarray):
            planes = torch.from_numpy(np.atleast_3d(inpt).copy()).permute(2, 0, 1)
            return self.transform(planes, params).permute(1, 2, 0).numpy().reshape(inpt.shape)

        image = inpt.as_subclass(torch.Tensor)
        image = self._fill(image, params["mask"])
        return tv_tensors.wrap(image, like=inpt) if isinstance(inpt, tv_tensors.TVTensor) else image

    def _fill(self, image: torch.Tensor, mask: Any) -> torch.Tensor:
        blank = None if self.nodata is None else _blank(image, self.nodata)
        if blank is not None and mask is not None:
            per_image = image.ndim == 4 and mask.ndim == 3
            blank = blank | (mask[:, None] if per_image else mask).bool().to(blank.device)
        return inpaint(
            image,
            mask if blank is None else blank,
            method=self.method,
            quality=self.quality,
            search=self.search,
            settings=self.settings,
            seed=self.seed,
        )


def _blank(image: torch.Tensor, nodata: float) -> torch.Tensor:
    equal = (image if image.is_floating_point() else image.long()) == nodata
    return equal if image.ndim == 2 else equal.all(-3, keepdim=True)
