"""Images whose pixels are indices into a table of colours."""

from dataclasses import dataclass

import numpy as np

from cure_torch._images.io.page import Page

_ALPHA_WEIGHT = 1000  # Alpha must match first.


@dataclass(frozen=True)
class Palette:
    """A table of colours, and the index into it that each pixel had."""

    table: np.ndarray
    indices: np.ndarray

    def match(self, pixels: np.ndarray) -> np.ndarray:
        """Unchanged pixels keep their index; the others take the nearest colour's."""
        from scipy.spatial import KDTree

        changed = (self.table[self.indices] != pixels).any(2)
        # Of equal colours in the table, the one that the image uses most is chosen.
        uses = np.bincount(self.indices[~changed], minlength=len(self.table))
        by_use = np.argsort(-uses, kind="stable")
        colours, first = np.unique(self.table[by_use], axis=0, return_index=True)

        weights = np.array([1, 1, 1, _ALPHA_WEIGHT])[: self.table.shape[1]]
        _, nearest = KDTree(colours * weights).query(pixels[changed] * weights)
        indices = self.indices.copy()
        indices[changed] = by_use[first[nearest]]
        return indices


def palette_of(page: Page) -> Palette | None:
    """Return the palette that a page was stored with. Its format keeps that in `native`."""
    palette = getattr(page.native, "palette", page.native)
    return palette if isinstance(palette, Palette) else None
