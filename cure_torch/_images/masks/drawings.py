"""Interprets masks as people draw and save them: with soft edges, colours, alpha or JPEG noise."""

import math

import numpy as np

from cure_torch._core.notices import warn
from cure_torch._core.volume import Flags, Pixels, Volume
from cure_torch._images.io.page import Page, oriented

_FEW_VALUES = 16  # An 8-bit mask with more has soft edges, unless they lie in flat areas.
_FLAT = 0.9  # This share of a label's pixels lies in flat 2 x 2 blocks. Of a soft edge, far less.
_SAMPLE = 1 << 16  # So many pixels tell whether a mask is a copy of the image.
_LARGEST_COPY = 1 << 27  # Entries. No editor paints on a larger raster.
_PAINT = 0.1  # A lossy copy that differs by this share of the full range has been painted on.


def marked_pixels(mask: Page, bits: int | None = None) -> Flags:
    """Return the pixels that a mask marks, as displayed: the bright, coloured or opaque ones.

    With `bits`, it is those that have any of these bits set.
    """
    brightness = mask.colours[..., 0] if mask.colours.shape[2] == 1 else mask.colours.max(2)
    if bits:
        return oriented(_flagged(brightness, bits), mask.orientation)
    if mask.colour == "cmyk":
        brightness = mask.peak - np.maximum(mask.colours[..., :3].min(2), mask.colours[..., 3])
    if isinstance(mask.nodata, float):
        others = brightness[brightness != mask.nodata]
        if others.size and others.min() < others.max():  # It is a third value, beside yes and no.
            brightness = np.where(brightness == mask.nodata, others.min(), brightness)
    marked = _bright(brightness, mask)
    if not mask.lossy and np.count_nonzero(brightness) > np.count_nonzero(marked):
        marked = _with_low_values(brightness, marked, mask)
    if mask.alpha and (opaque := _bright(mask.pixels[..., -1], mask)).any() and not opaque.all():
        # If all that shows is one shade, the shape is in the alpha, even for a black brush.
        two_shades = marked[opaque].any() and not marked[opaque].all()
        marked = marked & opaque if two_shades else opaque
    elif mask.alpha and not opaque.any():
        marked = marked if not marked.all() else opaque
    return oriented(marked, mask.orientation)


def _bright(values: Pixels, mask: Page) -> Flags:
    """Split at half the contrast, which suits soft edges, JPEG noise and a near-black ground."""
    values = np.nan_to_num(values, nan=mask.peak) if values.dtype.kind == "f" else values
    low, high = float(values.min()), float(values.max())
    full = min(mask.peak, 255)
    if high - low >= full / 8:
        return values >= (low + high) / 2
    are_small_numbers_on_zero = low == 0 or low == high == 1  # As in 0/1 masks and label maps.
    if are_small_numbers_on_zero and not mask.lossy:
        return values > 0
    return np.full(values.shape, low > full / 8)


def _flagged(values: Pixels, bits: int) -> Flags:
    if values.dtype.kind == "f" and (values != values.round()).any():
        raise ValueError("--mask-bits needs a mask of whole numbers, but this one holds fractions.")
    words = values.astype(np.int64 if values.dtype.kind in "fb" else values.dtype, copy=False)
    words = words.view(words.dtype.str.replace("i", "u"))
    return np.asarray(words & (bits & np.iinfo(words.dtype).max) != 0)


def _with_low_values(values: Pixels, marked: Flags, mask: Page) -> Flags:
    """Add the small non-zero values to the marks if they are labels, and not a drawing's soft
    edges.
    """
    low, counts = np.unique(values[~marked], return_counts=True)
    if (low != low.round()).any():
        return marked
    is_grey = mask.colour == "grey" and not mask.alpha
    is_drawing, is_wide = values.max() in (255, mask.peak), values.itemsize > 1
    are_flags = is_grey and not is_drawing and 0 in low and (is_wide or len(low) <= _FEW_VALUES)
    are_flat = _flat(values)[~marked & (values != 0)].mean() > _FLAT
    is_near_black_ground = 0 < low[counts.argmax()] <= min(mask.peak, 255) / 8
    if are_flags or (are_flat and 0 in low and not is_near_black_ground):
        if is_grey:
            warn(
                "The mask holds labels or flags, and all of them count as missing. Pass "
                "--mask-bits to choose some."
            )
        return np.asarray(values != 0)
    flags = [int(value) for value in low if value]
    if is_grey and ((is_wide and not is_drawing) or all(flag.bit_count() == 1 for flag in flags)):
        warn(
            f"The mask's value {flags[0]} counts as known. If the mask holds bit flags, pass "
            "--mask-bits."
        )
    return marked


def _flat(values: Pixels) -> Flags:
    """Return the pixels that lie in a 2 x 2 block of one value."""
    corner = values[:-1, :-1]
    blocks = (corner == values[1:, :-1]) & (corner == values[:-1, 1:]) & (corner == values[1:, 1:])
    blocks = np.pad(blocks, 1)
    return np.asarray(blocks[:-1, :-1] | blocks[1:, :-1] | blocks[:-1, 1:] | blocks[1:, 1:])


def marks_on_a_copy(mask: Page, volume: Volume, frame: int) -> Flags | None:
    """If the mask is the image itself, return what is erased or painted on it, as displayed."""
    meaning = volume.meaning
    is_picture = volume.channels in (1, 3) and meaning.colour in ("grey", "rgb", "unstated")
    if not is_picture or mask.colour not in ("grey", "rgb"):
        return None
    if volume.whole.area * volume.channels > _LARGEST_COPY:
        return None
    colours = volume.read_frame(frame, volume.whole)[: volume.channels]
    colours = colours if isinstance(colours, np.ndarray) else colours.float().cpu().numpy()
    page = Page(np.moveaxis(colours, 0, 2), peak=meaning.peak, orientation=meaning.orientation)
    if mask.displayed().shape[:2] != page.displayed().shape[:2]:
        return None
    step = math.isqrt(page.pixels[..., 0].size // _SAMPLE) + 1
    copy, image = _shades(mask, step), _shades(page, step)
    # Any mask agrees with the image's black or white. Only a copy does with the shades between.
    is_shaded = ((image > _PAINT * 2) & (image < 1 - _PAINT * 2)).any(2)
    differences = abs(copy - image).max(2)[is_shaded]
    if is_shaded.mean() < 0.01 or np.mean(differences < _PAINT / 2) < 0.5:
        return None

    if mask.alpha and (erased := mask.displayed()[..., -1] < mask.peak / 2).any():
        return np.asarray(erased)
    from scipy import ndimage

    is_exact = not mask.lossy and np.mean(differences == 0) > 0.5
    painted = abs(_shades(mask, 1) - _shades(page, 1)).max(2) > (0 if is_exact else _PAINT)
    # Where the paint is the colour of what it covers, it leaves pinholes.
    painted |= ndimage.binary_closing(painted, np.ones((3, 3)))
    return np.asarray(painted) if painted.any() else None


def _shades(page: Page, step: int) -> Pixels:
    """Return every `step`-th pixel as displayed, from 0 to 1."""
    colours = oriented(page.colours, page.orientation)[::step, ::step]
    return np.nan_to_num(colours.astype(np.float32)) / np.float32(page.peak)


def looks_inverted(missing: Flags) -> bool:
    """Return whether a mask marks everything but a few drawn shapes, unlike a sparse sampling."""
    count = missing.size - np.count_nonzero(missing)
    if not 0 < count < 0.4 * missing.size:
        return False
    known = ~missing
    pairs_across = (known[:, 1:] & known[:, :-1]).sum()
    pairs_down = (known[1:] & known[:-1]).sum()
    return bool(pairs_across + pairs_down > 1.1 * count)
