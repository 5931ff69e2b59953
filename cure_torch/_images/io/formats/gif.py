"""GIF, still and animated. Each frame is a page as a viewer shows it, with a palette of its own."""

import io
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import GifImagePlugin, Image, ImageSequence

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Pixels
from cure_torch._images.io.losses import Holds
from cure_torch._images.io.page import Page, check_size
from cure_torch._images.io.palette import Palette

# GIF takes only grey from other formats, since a colour picture exceeds its 256 colours.
HOLDS = Holds(("grey",), ("uint8",), pages=True)

_MOST_COLOURS = 256
_DURATION = 100  # Milliseconds, for pages that come from another format.


class _Native(NamedTuple):
    """A frame's pixels as they were, its milliseconds, and the file's loop count and comment."""

    pixels: Pixels
    duration: int
    options: dict[str, Any]


def read(file: BinaryIO, options: Options) -> list[Page]:
    image = GifImagePlugin.GifImageFile(file)
    check_size(image.width * image.height * image.n_frames, options.max_pixels)
    kept: Any = {key: image.info[key] for key in ("loop", "comment") if key in image.info}
    frames = [
        _Native(np.array(frame.convert("RGBA")), frame.info.get("duration", 0), kept)
        for frame in ImageSequence.Iterator(image)
    ]
    alpha = any(frame.pixels[..., 3].min() == 0 for frame in frames)
    kind = Page(
        frames[0].pixels, "gif", colour="rgb", peak=255, alpha=alpha, is_frame=len(frames) > 1
    )
    if any(len(_palette_of(frame.pixels).table) > _MOST_COLOURS for frame in frames):
        kind = replace(
            kind, lost=("the rarest colours of frames that show more than 256",), loses_values=True
        )
    return [
        replace(kind, pixels=frame.pixels[..., : 3 + alpha].copy(), native=frame)
        for frame in frames
    ]


def metadata(pages: list[Page]) -> Metadata:
    found: Metadata = {"the durations of its frames": [page.native.duration for page in pages]}
    return found | {f"its {name}": value for name, value in pages[0].native.options.items()}


def write(pages: list[Page]) -> bytes:
    """Write every frame whole. Pillow's own writer would join frames that are equal."""
    if any(page.pixels.shape[:2] != pages[0].pixels.shape[:2] for page in pages):
        raise ValueError("GIF holds only frames of one size. Write a TIFF instead.")
    content = io.BytesIO()
    for number, page in enumerate(pages):
        image, options = _indexed(page) if page.format == "gif" else _converted(page, len(pages))
        if number == 0:
            image.info["version"] = b"89a"
            content.writelines(GifImagePlugin.getheader(image.copy(), info=dict(options))[0])
        content.writelines(GifImagePlugin.getdata(image, include_color_table=True, **options))
    return content.getvalue() + b";"


def _indexed(page: Page) -> tuple[Image.Image, dict[str, Any]]:
    """Return a frame in the colours that it had, and how it is shown."""
    old, duration, kept = page.native
    table, indices = (palette := _palette_of(old)).table[:_MOST_COLOURS], palette.indices
    pixels = np.dstack([page.pixels, old[..., 3:]])[..., :4]
    pixels[pixels[..., 3] == 0] = 0
    image = Image.fromarray(
        Palette(table, indices.clip(max=len(table) - 1)).match(pixels).astype("u1")
    )
    image.putpalette(table[:, :3].tobytes())
    options = {"duration": duration, **kept}
    if page.alpha:  # Each frame clears the one before, which would else show through.
        options["disposal"] = 2
    if table[0, 3] == 0:
        options["transparency"] = 0
    return image, options


def _converted(page: Page, count: int) -> tuple[Image.Image, dict[str, Any]]:
    image = Image.fromarray(np.ascontiguousarray(page.at_full_range().displayed()[..., 0]))
    return image.convert("P"), {"duration": _DURATION, "loop": 0} if count > 1 else {}


def _palette_of(pixels: Pixels) -> Palette:
    """Return the colours of RGBA pixels: the transparent one first, and then by their use."""
    words = np.where(pixels[..., 3] > 0, pixels.view(np.uint32)[..., 0], 0)
    colours, indices, uses = np.unique(words, return_inverse=True, return_counts=True)
    order = np.lexsort((-uses, colours > 0))
    return Palette(colours[order, None].view(np.uint8), np.argsort(order)[indices])
