"""Inpainting as a step of a torchvision v2 pipeline."""

from typing import Any

import numpy as np
import PIL.Image
import torch
from torch.utils._pytree import tree_flatten, tree_unflatten
from torchvision import tv_tensors
from torchvision.transforms import v2

from cure_torch._core.checks import check_type
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.tensors import as_tensor
from cure_torch._images.io.containers import InMemoryVolume
from cure_torch._images.methods.paper import PatchSettings
from cure_torch._images.methods.registry import accepts_stacks, check_options
from cure_torch._images.pipeline.inpaint import inpaint

__all__ = ["Inpaint"]


class Inpaint(v2.Transform):
    """Fills the missing pixels of the images in a sample.

    The sample may have any structure. NaN pixels are missing, and so are those that a
    `tv_tensors.Mask` in the sample marks as non-zero; without one, a plain boolean mask of the
    image's size. A `tv_tensors.Video` is a stack. Everything but the images passes unchanged.

    The work runs on the image's own device, so a DataLoader's workers never touch the GPU.

    Args:
        use_mask: Set this to False if the sample's masks mean something else, such as segments.
        nodata: Pixels with this value in every channel are missing too.
        method: The fill method, as in `inpaint`.
        quality: "fast", "balanced" or "best": the trade-off between speed and accuracy.
        search: How similar patches are found, as in `inpaint`.
        settings: The settings of the paper's methods.
        seed: The seed for all random choices.

    Examples:
        >>> import torch
        >>> from torchvision import tv_tensors
        >>> from cure_torch.transforms import Inpaint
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
        kinds = (tv_tensors.Image, tv_tensors.Video, PIL.Image.Image)
        images = [leaf for leaf in leaves if isinstance(leaf, kinds)]
        # As everywhere in torchvision, the first plain tensor is the image if nothing else is.
        plain = [leaf for leaf in leaves if type(leaf) in (torch.Tensor, np.ndarray)]
        images = images or sorted(plain, key=_is_boolean)[:1]
        params = {"mask": _find_mask(leaves, images) if self.use_mask and images else None}
        leaves = [self.transform(x, params) if any(x is y for y in images) else x for x in leaves]
        return tree_unflatten(leaves, structure)

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        """Return one image filled. `params` holds the sample's "mask", or None for it."""
        if isinstance(inpt, PIL.Image.Image):
            if inpt.mode in ("P", "PA"):
                raise ValueError(
                    "A palette image cannot be filled. Please convert it to RGB first."
                )
            volume = InMemoryVolume(inpt, ..., Options())
            pixels = volume.values[0].transpose(1, 2, 0)
            pixels[...] = self.transform(pixels, params)
            return volume.result()
        if isinstance(inpt, np.ndarray):
            planes = torch.from_numpy(np.atleast_3d(inpt).copy()).permute(2, 0, 1)
            return self.transform(planes, params).permute(1, 2, 0).numpy().reshape(inpt.shape)

        image = inpt.as_subclass(torch.Tensor)
        mask = params["mask"]
        stack = isinstance(inpt, tv_tensors.Video) and accepts_stacks(self.method, self.search)
        if image.ndim == 5:  # A batch of videos.
            has_mask_for_each = mask is not None and mask.ndim > 3
            masks = mask if has_mask_for_each else [mask] * len(image)
            image = torch.stack(
                [
                    self._fill(*video_and_mask, stack)
                    for video_and_mask in zip(image, masks, strict=True)
                ]
            )
        else:
            image = self._fill(image, mask, stack)
        return tv_tensors.wrap(image, like=inpt) if isinstance(inpt, tv_tensors.TVTensor) else image

    def _fill(self, image: torch.Tensor, mask: Any, stack: bool) -> torch.Tensor:
        blank = None if self.nodata is None else _blank(image, self.nodata)
        if blank is not None and mask is not None:
            per_image = image.ndim == 4 and mask.ndim == 3
            blank = blank | (mask[:, None] if per_image else mask).bool().to(blank.device)
        return inpaint(
            image,
            mask if blank is None else blank,
            method=self.method,
            quality=self.quality,
            stack=stack,
            search=self.search,
            settings=self.settings,
            seed=self.seed,
        )


def _find_mask(leaves: list[Any], images: list[Any]) -> torch.Tensor | None:
    masks = [leaf for leaf in leaves if isinstance(leaf, tv_tensors.Mask)]
    if not masks:
        plain = [
            leaf
            for leaf in leaves
            if type(leaf) in (torch.Tensor, np.ndarray)
            and leaf.shape[-2:] == _size(images[0])
            and not any(leaf is image for image in images)
        ]
        masks = [as_tensor("mask", leaf) for leaf in plain if _is_boolean(leaf)]
        if not masks and any(((leaf == 0) | (leaf == leaf.max())).all() for leaf in plain):
            warn(
                "The sample holds what looks like a mask, but it is ignored. Make it boolean or a "
                "tv_tensors.Mask, or pass use_mask=False."
            )
    if len(masks) > 1:
        raise ValueError(f"the sample must hold at most one mask, got {len(masks)}")
    return masks[0] if masks else None


def _is_boolean(leaf: Any) -> bool:
    return str(leaf.dtype).endswith("bool")


def _size(image: Any) -> tuple[int, ...]:
    if isinstance(image, PIL.Image.Image):
        return image.height, image.width
    return tuple(image.shape[:2] if isinstance(image, np.ndarray) else image.shape[-2:])


def _blank(image: torch.Tensor, nodata: float) -> torch.Tensor:
    equal = (image if image.is_floating_point() else image.long()) == nodata
    return equal if image.ndim == 2 else equal.all(-3, keepdim=True)
