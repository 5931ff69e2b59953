"""Converts any image to the 8 bits that a browser shows. Saved results never pass through here."""

import io
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps

from cure_torch._core.box import Box
from cure_torch._core.notices import listening
from cure_torch._core.options import Options
from cure_torch._core.volume import Pixels
from cure_torch._images.io.image_file import reading
from cure_torch._images.io.opening import check_is_a_file, open_image
from cure_torch._images.io.page import Page

_LONGEST_SIDE, _MOST_PIXELS = 16_384, 1 << 27  # A browser's canvas holds no more.
_MOST_EXACT = 1 << 21  # A larger picture goes as a JPEG, since its PNG would take seconds.
_THUMBNAIL = 360
_SAMPLE_SIDE = 256
_TAILS = (0.5, 99.5)  # The percentiles of a measurement that become black and white.

Tone = tuple[float, float]  # The values of black and of white.


class Picture(NamedTuple):
    """An image for display.

    `pixels` are (H, W, 3 or 4) bytes, the way up that a viewer shows them.
    """

    pixels: Pixels
    tone: Tone
    icc: bytes | None

    def encoded(self, box: Box | None = None) -> bytes:
        image = Image.fromarray(self.pixels[box or ...])
        return _encoded(image, self.icc, is_exact=image.width * image.height <= _MOST_EXACT)


def _encoded(image: Image.Image, icc: bytes | None, is_exact: bool) -> bytes:
    file = io.BytesIO()
    if is_exact or image.mode == "RGBA":
        image.save(file, "PNG", compress_level=1, icc_profile=icc)
    else:
        image.save(file, "JPEG", quality=95, subsampling=0, icc_profile=icc)
    return file.getvalue()


def picture_of(page: Page, tone: Tone | None = None) -> Picture:
    """Convert a page for display. Pass the `tone` of another picture to make the two comparable."""
    tone = tone or _tone(page)
    pixels = page.displayed()
    colours = pixels[..., :-1] if page.alpha else pixels
    shown = _bytes(colours[..., :3] if colours.shape[2] >= 3 else colours[..., :1], tone)
    if page.colour == "cmyk":
        shown = _bytes((255 - shown) * (1 - colours[..., 3:4] / np.float32(page.peak)), (0, 255))
    shown = shown if shown.shape[2] == 3 else shown.repeat(3, 2)
    if page.alpha:
        shown = np.dstack([shown, _bytes(pixels[..., -1], (0, page.peak))])
    return Picture(shown, tone, page.icc if page.colour == "rgb" else None)


def read_picture(path: Path, options: Options, tone: Tone | None = None) -> Picture:
    """Return a file's first page. The latest two are kept, for as long as the files stay."""
    status = path.stat()
    return _cached(path, (status.st_mtime_ns, status.st_size), options.max_pixels, tone)


@lru_cache(2)
def _cached(path: Path, _version: object, max_pixels: int, tone: Tone | None) -> Picture:
    picture = picture_of(_first_page(path, max_pixels), tone)
    if max(picture.pixels.shape) > _LONGEST_SIDE:
        raise ValueError(f"{path} is too large for a browser. Fill it with cure inpaint instead.")
    return picture


def thumbnail(path: Path, options: Options) -> bytes:
    check_is_a_file(path)
    if path.suffix.lower() in (".jpg", ".jpeg"):  # These decode at an eighth of their size.
        with reading(path), Image.open(path) as file:
            file.draft("RGB", (_THUMBNAIL, _THUMBNAIL * file.height // file.width + 1))
            image = ImageOps.exif_transpose(file).convert("RGB")
    else:
        image = Image.fromarray(picture_of(_first_page(path, options.max_pixels)).pixels)
    image.thumbnail((_THUMBNAIL, _THUMBNAIL), Image.Resampling.BILINEAR)
    return _encoded(image, None, is_exact=False)


def _first_page(path: Path, max_pixels: int) -> Page:
    options = Options(max_pixels=min(max_pixels, _MOST_PIXELS))
    with listening(lambda _: None), open_image(path, options) as file:
        volume = next(iter(file.volumes))
        if volume.whole.area > _MOST_PIXELS:
            raise ValueError(
                f"{path} is too large for a browser. Fill it with cure inpaint instead."
            )
        return file.pages[0]


def _tone(page: Page) -> Tone:
    """Return the values to show as black and white. A measurement's contrast is stretched."""
    is_picture = page.colour in ("rgb", "cmyk", "yuv") and page.pixels.dtype.kind == "u"
    if page.pixels.dtype in (np.uint8, bool) or (is_picture and not page.measured):
        return 0, page.peak
    step = max(page.pixels.shape[:2]) // _SAMPLE_SIDE + 1
    sample = page.colours[::step, ::step].astype(float)
    sample = sample[np.isfinite(sample) & ~np.isin(sample, np.array(page.nodata, float))]
    low, high = np.percentile(sample, _TAILS).tolist() if sample.size else (0, 1)
    return low, high if high > low else low + 1


def _bytes(values: Pixels, tone: Tone) -> Pixels:
    if values.dtype == np.uint8 and tone == (0, 255):
        return values
    low, high = tone
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = (values.astype(np.float32) - low) * (255 / (high - low))
    return np.asarray(np.nan_to_num(scaled).clip(0, 255).round(), np.uint8)
