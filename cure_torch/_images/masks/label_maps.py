"""Masks whose values are classes, of which `--mask-class` chooses some."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from cure_torch._core.options import Options
from cure_torch._core.volume import Flags, Pixels
from cure_torch._images.io.opening import open_image
from cure_torch._images.io.page import Page, oriented
from cure_torch._images.io.palette import palette_of
from cure_torch._images.masks.classes import Class, choose, listed_classes, listed_colours


def chosen_values(path: Path, wanted: Sequence[str]) -> list[int]:
    """Return the values that stand for some classes in a label map."""
    listed = listed_classes(path) if wanted else []
    numbers = [Class(text, None) for text in wanted if text.removeprefix("-").isdecimal()]
    return [int(label.id or 0) for label in choose([*listed, *numbers], wanted, path)]


def marked_classes(mask: Page, values: list[int], path: Path) -> Flags:
    """Return the pixels that have one of the values, as displayed."""
    return oriented(np.isin(_labels(mask, path), values), mask.orientation)


def check_classes(where: Path, paths: Iterable[Path], options: Options) -> None:
    """Raise for a class that is neither listed nor in any map. It reads only until all are seen."""
    listed = listed_classes(where) if options.mask_class else []
    seen: set[int] = set()

    def choose_among_known() -> None:
        unlisted = {str(value) for value in seen} - {label.id for label in listed}
        choose([*listed, *(Class(value, None) for value in unlisted)], options.mask_class, where)

    for path in paths:
        try:
            return choose_among_known()
        except ValueError:
            seen |= _values_in(path, options)
    choose_among_known()


def _values_in(path: Path, options: Options) -> set[int]:
    try:
        file = open_image(path, Options(max_pixels=options.max_pixels))
    except ValueError:
        return set()  # Its own job reports a mask that cannot be read.
    with file:
        values = np.concatenate([np.unique(_labels(page, path)) for page in file.pages])
    return {int(value) for value in values if np.isfinite(value)}


def _labels(mask: Page, path: Path) -> Pixels:
    """Return the class of each pixel. A colour that no class has gets -1."""
    if palette := palette_of(mask):
        return palette.indices
    if (mask.colours == mask.colours[..., :1]).all():
        return mask.colours[..., 0]
    colours = listed_colours(path)
    if not any(colours) or mask.colour != "rgb":
        raise ValueError(
            "--mask-class needs a label map with one channel or a palette, or a labelmap.txt that "
            "gives each class's colour, but this mask is in colour."
        )
    labels = np.full(mask.pixels.shape[:2], -1)
    for number, colour in enumerate(colours):
        if colour:
            labels[(mask.colours == colour).all(2)] = number
    return labels
