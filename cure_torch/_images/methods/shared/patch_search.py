"""Finds similar patches, in a window around each patch or over the whole image."""

from typing import NamedTuple

import torch
from torch import Tensor

from cure_kernels import window_search
from cure_torch._graph.patches import semi_local_patches
from cure_torch._graph.search import SEARCHES, nearest, standardise

IMAGE_SEARCHES = (*SEARCHES, "window")

# In a stack, the window is narrower but reaches this many frames each way.
_STACK_FRAMES, _STACK_RADIUS = 3, 7


class PatchSearch(NamedTuple):
    """The settings of a search for similar patches.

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
        """Return the search for a stack of so many frames."""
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
        """Return the nearest patches and their squared distances, as `window_search` does.

        There are fewer than `count` if the window at a corner holds no more patches.
        The searches over the whole image compare plain patches, and so ignore `trust`. Their
        distances are on a scale of their own.
        """
        down, across = image.shape[2] - patch + 1, image.shape[3] - patch + 1
        if self.backend in ("auto", "window"):
            radius = min(self.radius, max(down, across) - 1)
            frames = min(self.frames, len(image) - 1)
            count = min(count, (frames + 1) * min(radius + 1, down) * min(radius + 1, across))
            return window_search(image, trust, references, patch, radius, count, penalty, frames)

        members, distances, patch_count = [], [], down * across
        for item, picture in enumerate(image):
            image_references = references[references // patch_count == item] - item * patch_count
            if len(image_references):
                points = standardise(semi_local_patches(picture, patch, penalty), image.dtype)
                found = nearest(
                    points, count, self.backend, self.seed, queries=points[image_references]
                )
                members.append(found.indices.int() + item * patch_count)
                distances.append(found.distances)
        return torch.cat(members), torch.cat(distances)
