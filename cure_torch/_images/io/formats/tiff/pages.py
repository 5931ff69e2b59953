"""Reads and writes a TIFF in memory, page by page, with its tags and pyramids."""

import io
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from cure_torch._core.options import Options
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Colour
from cure_torch._images.io.formats.exif import ORIENTATION
from cure_torch._images.io.formats.previews import photoshop_without_previews, xmp_without_previews
from cure_torch._images.io.formats.tiff import exif as tiff_exif
from cure_torch._images.io.formats.tiff.axes import positions
from cure_torch._images.io.formats.tiff.layout import GEOGRAPHIC_TAGS
from cure_torch._images.io.losses import GEOREFERENCING, Holds
from cure_torch._images.io.page import Page, check_size, peak_of
from cure_torch._images.io.palette import Palette

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # We report errors ourselves.

HOLDS = Holds(alpha=True, pages=True, metadata=("icc", "exif", "dpi"))

_ALPHAS = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
_KEPT_COMPRESSIONS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
_PHOTOMETRICS = {"grey": "minisblack", "rgb": "rgb", "cmyk": "separated", "bands": "minisblack"}
_PHOTOMETRIC, _X_RESOLUTION, _Y_RESOLUTION, _COLORMAP, _GDAL_NODATA = 262, 282, 283, 320, 42113
_UNITS_IN_AN_INCH = {tifffile.RESUNIT.INCH: 1.0, tifffile.RESUNIT.CENTIMETER: 2.54}
# Tags that tifffile writes from its own arguments, or that describe the old encoding of the pixels.
_NOT_COPIED = tifffile.TIFF.TAG_FILTERED | {254, 255, 270, 282, 283, 296, 305, 320, 34675}
_NOT_COPIED |= {288, 289, 292, 293, 347, *range(512, 533), 50674}
_OFFSETS = (tifffile.DATATYPE.IFD, tifffile.DATATYPE.IFD8)
_LAYERS = 37724  # Photoshop would show these in place of the filled image.
_WITH_PREVIEWS = {700: xmp_without_previews, 34377: photoshop_without_previews}


class _Native(NamedTuple):
    """How a page was stored.

    file_options, options: What makes tifffile write such a file, and such a page.
    palette: Its palette, if it has one.
    inverted: Zero is white.
    order: The stored samples' places among the page's channels.
    is_level: It hangs below a page, as the levels of a pyramid do.
    """

    file_options: dict[str, Any]
    options: dict[str, Any]
    palette: Palette | None
    inverted: bool
    order: list[int]
    is_level: bool


def read(file: BinaryIO, options: Options) -> list[Page]:
    with tifffile.TiffFile(file, name="image.tif") as tiff:
        pages = [level.aspage() for page in tiff.pages for level in (page, *(page.pages or ()))]
        if not pages:
            raise ValueError("the TIFF is damaged: it has no page.")
        _check_last_page(tiff)
        check_size(sum(p.size // min(p.samplesperpixel, 4) for p in pages), options.max_pixels)
        if tiff.is_imagej and (tiff.imagej_metadata or {}).get("images", 1) > len(pages):
            raise ValueError(
                "this ImageJ stack lists only its first image. Save it as a plain TIFF."
            )
        file_options = {"byteorder": tiff.byteorder, "bigtiff": tiff.is_bigtiff}
        # Only the first page of a map is georeferenced.
        measured = any(tag in pages[0].tags for tag in GEOGRAPHIC_TAGS)
        shared: dict[str, Any] = {"measured": measured, "extras": (GEOREFERENCING,) * measured}
        by_offset = positions(tiff)
        return [
            replace(
                _read_page(page, file, file_options), position=by_offset.get(page.offset), **shared
            )
            for page in pages
        ]


def _check_last_page(tiff: Any) -> None:
    """Raise if the last page that tifffile could read points to a further one."""
    if (place := tiff.pages.next_page_offset) is not None:
        tiff.filehandle.seek(place)
        if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
            raise ValueError("the TIFF is damaged or cut short. Copy or download it again.")


def _read_page(page: Any, file: BinaryIO, file_options: dict[str, Any]) -> Page:
    if page.imagedepth > 1:
        raise ValueError("TIFF volumes are not supported. Save the slices as plain pages.")
    planes = page.asarray(squeeze=False)[:, 0]
    pixels = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
    options = _write_options(page, pixels.dtype)
    peak = 2 ** options["bitspersample"] - 1 if options["bitspersample"] else peak_of(pixels.dtype)

    extras = list(page.extrasamples)
    order = list(range(pixels.shape[2]))
    alphas = [len(order) - len(extras) + i for i, kind in enumerate(extras) if kind in _ALPHAS]
    if alphas:
        order.append(order.pop(alphas[0]))
        pixels = pixels[..., order]
    palette, photometric = None, options["photometric"]
    if photometric == PHOTOMETRIC.PALETTE:
        table = _as_8_bit_if_exact(page.colormap.T)
        palette = Palette(table, pixels[..., 0].astype(f"u{pixels.itemsize}"))
        pixels, peak = table[palette.indices], peak_of(table.dtype)
    inverted = photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu" and not alphas
    # tifffile tags every boolean array so, yet whoever saved one as a mask meant true to mark.
    if pixels.dtype == bool and page.software == "tifffile.py":
        inverted = False
    if inverted:
        pixels = pixels ^ pixels.dtype.type(peak)

    kinds: dict[tuple[int, int], Colour] = {
        (PHOTOMETRIC.RGB, 3): "rgb",
        (PHOTOMETRIC.PALETTE, 3): "rgb",
        (PHOTOMETRIC.SEPARATED, 4): "cmyk",
    }
    channels = pixels.shape[2] - 1 if alphas else pixels.shape[2]
    nodata = page.tags.valueof(_GDAL_NODATA)
    return Page(
        pixels,
        "tiff",
        _Native(file_options, options, palette, inverted, order, page.is_subifd),
        colour=kinds.get((photometric, channels), "grey" if channels == 1 else "bands"),
        peak=peak,
        alpha=bool(alphas),
        lossy=page.compression == COMPRESSION.JPEG,
        orientation=int(page.tags.valueof(ORIENTATION, 1)),
        icc=page.iccprofile,
        exif=None if page.is_subifd else tiff_exif.extract(file, page.offset),
        dpi=_dots_per_inch(page),
        nodata=None if nodata is None or math.isnan(float(nodata)) else float(nodata),
        role=_role(page),
        lost=("its Photoshop layers",) if _LAYERS in page.tags else (),
        is_array=True,
    )


def _role(page: Any) -> Literal["image", "copy", "other"]:
    if page.is_mask:
        return "other"
    return "copy" if page.is_reduced or page.is_subifd else "image"


def _dots_per_inch(page: Any) -> tuple[float, float] | None:
    units = _UNITS_IN_AN_INCH.get(page.resolutionunit)
    if units is None or _X_RESOLUTION not in page.tags:
        return None
    return page.resolution[0] * units, page.resolution[1] * units


def _as_8_bit_if_exact(table: Any) -> Any:
    """Return a 16-bit palette as 8 bits, if a writer had widened it by a factor of 256 or 257."""
    is_widened = (table % 256 == 0) | (table % 257 == 0)
    return (table >> 8).astype(np.uint8) if is_widened.all() else table


def _write_options(page: Any, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return the options that make tifffile write a page like this.

    Lossy encodings become deflate.
    """
    packed = dtype.kind == "u" and page.bitspersample in range(2, 8 * dtype.itemsize)
    kept = getattr(page.compression, "name", "") in _KEPT_COMPRESSIONS
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and not kept
    tags = page.tags
    compression = page.compression if kept else "zlib"
    resolution = None
    if _X_RESOLUTION in tags and _Y_RESOLUTION in tags:
        resolution = tags[_X_RESOLUTION].value, tags[_Y_RESOLUTION].value
    return {
        "photometric": PHOTOMETRIC.RGB if decoded_to_rgb else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "bitspersample": page.bitspersample if packed else None,
        "compression": None if packed else compression,
        "predictor": page.predictor if kept and not packed and page.compression != 1 else None,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "colormap": page.colormap if page.photometric == PHOTOMETRIC.PALETTE else None,
        "description": page.description.encode() or None,
        "software": page.software.encode() or False,
        "subfiletype": page.subfiletype,
        "subifds": len(page.subifds) if page.subifds else None,
        "resolution": resolution,
        "resolutionunit": page.resolutionunit if _X_RESOLUTION in tags else None,
        "extratags": [
            _copy_of(tag)
            for tag in tags
            if tag.code not in (*_NOT_COPIED, _LAYERS) and tag.dtype not in _OFFSETS
        ],
    }


def _copy_of(tag: Any) -> tuple[Any, ...]:
    code, kind, count, value = tag.astuple()[:4]
    if code in _WITH_PREVIEWS and kind in (tifffile.DATATYPE.BYTE, tifffile.DATATYPE.UNDEFINED):
        value = _WITH_PREVIEWS[code](bytes(value))
        count = len(value)
    if kind in (tifffile.DATATYPE.RATIONAL, tifffile.DATATYPE.SRATIONAL):
        # Given their bytes, the writer would count each numerator and each denominator.
        signed = "i4" if kind == tifffile.DATATYPE.SRATIONAL else "u4"
        value = np.frombuffer(value, tag.parent.tiff.byteorder + signed).tolist()
    if kind == tifffile.DATATYPE.ASCII:  # The writer adds a closing NUL of its own.
        count, value = 0, value.rstrip(b"\0")
    return code, kind, count, value, False


def metadata(pages: list[Page]) -> Metadata:
    found: Metadata = {}
    for number, page in enumerate(pages, start=1):
        options = page.native.options
        found[f"the description of page {number}"] = options["description"]
        for code, _, _, value, _ in options["extratags"]:
            found[f"the TIFF tag {code} of page {number}"] = repr(value)
    return found


def write(pages: list[Page]) -> bytes:
    content = io.BytesIO()
    convert_into(pages, content)
    return content.getvalue()


def convert_into(pages: Sequence[Page], content: BinaryIO) -> None:
    """Write pages of any format into an open file, one at a time."""
    large = sum(page.pixels.nbytes for page in pages) > 2**32 - 2**25
    file_options = pages[0].native.file_options if pages[0].format == "tiff" else {}
    file_options = file_options | ({"bigtiff": True} if large else {})
    with tifffile.TiffWriter(content, **file_options) as tiff:
        for page in pages:
            samples, options = _stored(page) if page.format == "tiff" else _converted(page)
            tags = options["extratags"] + tiff_exif.placeholders(page.exif)
            samples = samples[..., 0] if samples.shape[2] == 1 else samples
            if options["planarconfig"] == tifffile.PLANARCONFIG.SEPARATE:
                samples = np.moveaxis(samples, 2, 0)
            tiff.write(samples, iccprofile=page.icc, metadata=None, **options | {"extratags": tags})
    if any(page.format == "tiff" and page.native.palette is not None for page in pages):
        _mark_palettes(content)
    main = (page for page in pages if not (page.format == "tiff" and page.native.is_level))
    tiff_exif.attach(content, [page.exif for page in main])


def _mark_palettes(content: BinaryIO) -> None:
    content.seek(0)
    with tifffile.TiffFile(content) as tiff:
        for tags in (page.aspage().tags for page in tiff.pages):
            if _COLORMAP in tags:
                tags[_PHOTOMETRIC].overwrite(PHOTOMETRIC.PALETTE)


def _stored(page: Page) -> tuple[Any, dict[str, Any]]:
    samples = page.pixels
    _, options, palette, inverted, order, _ = page.native
    if palette is not None:
        samples = palette.match(samples)[..., None]
        # tifffile refuses palettes of under 8 bits, so they pass for grey until `_mark_palettes`.
        table = (_COLORMAP, "H", options["colormap"].size, options["colormap"].ravel(), False)
        grey = {"photometric": "minisblack", "colormap": None}
        options = options | grey | {"extratags": [*options["extratags"], table]}
        return (samples.astype(bool) if len(palette.table) == 2 else samples), options
    if inverted:
        samples = samples ^ samples.dtype.type(page.peak)
    return (samples[..., np.argsort(order)] if page.alpha else samples), options


def _converted(page: Page) -> tuple[Any, dict[str, Any]]:
    page = page.at_full_range()
    extras = ["unspecified"] * (page.colours.shape[2] - 1) if page.colour == "bands" else []
    if page.alpha:
        extras.append("unassalpha")
    return page.pixels, {
        "photometric": _PHOTOMETRICS[page.colour],
        "planarconfig": "contig" if page.pixels.shape[2] > 1 else None,
        "extrasamples": extras or None,
        "compression": "zlib",
        "resolution": page.dpi,
        "software": False,
        "extratags": tiff_exif.main_tags(page.exif),
    }
