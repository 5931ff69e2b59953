"""Finding similar patches: in a window, or over the whole image."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cure_kernels import window_search
from cure_torch._graph.search import SEARCHES, nearest, standardise

IMAGE_SEARCHES = (*SEARCHES, "window")

# In a stack, the window is narrower but reaches this many frames each way.
_STACK_FRAMES, _STACK_RADIUS = 3, 7


def reflect(image: Tensor, margin: int) -> Tensor:
    """Mirror the edges outwards. Unlike torch's padding, the margin may exceed the image."""
    if margin < min(image.shape[2:]):
        return pad(image, [margin] * 4, "reflect")
    for axis in (2, 3):
        last = image.shape[axis] - 1
        at = torch.arange(-margin, last + 1 + margin, device=image.device) % max(2 * last, 1)
        image = image.index_select(axis, last - (at - last).abs() if last else at)
    return image


def semi_local_patches(image: Tensor, patch: int, penalty: tuple[float, float]) -> Tensor:
    """Each patch of a (C, H, W) image over all its channels, then its two scaled coordinates."""
    patches = image.unfold(1, patch, 1).unfold(2, patch, 1).permute(1, 2, 0, 3, 4).flatten(2)
    axes = (
        torch.arange(length, device=image.device, dtype=image.dtype) * weight**0.5
        for length, weight in zip(patches.shape, penalty, strict=False)
    )
    coordinates = torch.stack(torch.meshgrid(*axes, indexing="ij"), 2)
    return torch.cat([patches, coordinates], 2).flatten(0, 1)


class PatchSearch(NamedTuple):
    """How similar patches are sought.

    backend: One of `IMAGE_SEARCHES`.
    radius: The rows and columns that the window reaches each way.
    seed: For an approximate index.
    frames: The images that the window reaches each way.
    """

    backend: str
    radius: int
    seed: int
    frames: int = 0

    def across_frames(self, count: int) -> "PatchSearch":
        """The search for a stack of so many frames."""
        return self._replace(radius=_STACK_RADIUS, frames=_STACK_FRAMES) if count > 1 else self

    def __call__(
        self,
        image: Tensor,
        trust: Tensor,
        references: Tensor,
        patch: int,
        count: int,
        penalty: tuple[float, float],
    ) -> tuple[Tensor, Tensor]:
        """As `cure_kernels.window_search`, with fewer than `count` if a corner has no more.

        The searches over the whole image compare plain patches, and so ignore `trust`. Their
        distances are on a scale of their own.
        """
        down, across = image.shape[2] - patch + 1, image.shape[3] - patch + 1
        if self.backend in ("auto", "window"):
            radius = min(self.radius, max(down, across) - 1)
            frames = min(self.frames, len(image) - 1)
            count = min(count, (frames + 1) * min(radius + 1, down) * min(radius + 1, across))
            return window_search(image, trust, references, patch, radius, count, penalty, frames)

        members, distances, each = [], [], down * across
        for item, picture in enumerate(image):
            own = references[references // each == item] - item * each
            if len(own):
                points = standardise(semi_local_patches(picture, patch, penalty), image.dtype)
                found = nearest(points, count, self.backend, self.seed, queries=points[own])
                members.append(found.indices.int() + item * each)
                distances.append(found.distances)
        return torch.cat(members), torch.cat(distances)
