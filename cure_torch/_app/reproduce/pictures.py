"""Saves figures without pyplot, so that they need no screen and change no global state."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cure_torch._app.outputs import staging


def save_figure(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:], dpi=100)
    staging.write(path, content.getvalue())


def save_panels(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Save rows of titled 8-bit images as one figure."""
    width = max(map(len, rows))
    first = next(iter(rows[0].values()))
    panel_width = 2.7 * first.shape[1] / first.shape[0]
    figure = Figure(figsize=(panel_width * width, 2.95 * len(rows)), layout="constrained")
    for axes_row, row in zip(figure.subplots(len(rows), width, squeeze=False), rows, strict=True):
        for axes in axes_row:
            axes.set_axis_off()
        for axes, (title, image) in zip(axes_row, row.items(), strict=False):
            axes.imshow(image, cmap="gray", vmin=0, vmax=255)
            axes.set_title(title, fontsize=11)
    save_figure(figure, path)
