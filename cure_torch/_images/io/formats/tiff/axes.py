"""The axes of a hyperstack: its pages run through channels, slices and times in turn."""

from typing import Any

import numpy as np

from cure_torch._images.io.page import Position


def positions(tiff: Any) -> dict[int, Position]:
    """Return the position of each page by its offset, if the pages are more than one sequence."""
    if not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped) or len(tiff.pages) == 1:
        return {}
    axes = [_page_axes(series) for series in tiff.series]
    if not any(len(series_axes) > 1 for series_axes in axes) and not (
        tiff.is_ome and len(axes) > 1
    ):
        return {}
    found = {}
    for number, (series, lengths) in enumerate(zip(tiff.series, axes, strict=True)):
        # A stack runs through time, or else through depth, or else along the longest axis.
        order = sorted(lengths, key=lambda axis: (axis == "T", axis == "Z", lengths[axis]))
        for page, index in zip(series.pages, np.ndindex(*lengths.values()), strict=False):
            along = dict(zip(lengths, index, strict=True))
            if page is not None:
                found[page.offset] = {"series": number} | {axis: along[axis] for axis in order}
    return found


def _page_axes(series: Any) -> dict[str, int]:
    """Return the length of each axis that runs across pages. Nameless ones are numbered."""
    lengths: dict[str, int] = {}
    pages = 1
    for number, (axis, length) in enumerate(zip(series.axes, series.shape, strict=True)):
        if pages < len(series.pages) and length > 1:
            lengths[f"Q{number}" if axis == "Q" else axis] = length
            pages *= length
    return lengths or {"page": 1}
