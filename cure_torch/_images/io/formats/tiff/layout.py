"""Finds out whether a TIFF is a raster and how it is stored, without importing rasterio."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from cure_torch._core.box import Box
from cure_torch._core.volume import Flags
from cure_torch._images.io.page import check_size
from cure_torch._images.io.sidecars import sidecars, world_file

GEOGRAPHIC_TAGS = (33550, 33922, 34264, 34735, 50844)  # Scale, tie points, matrix, keys and RPCs.

_GDAL_TAGS = (42112, 42113)  # Metadata and no-data.
_COLORMAP = 320
_MEANINGFUL = re.compile(rb"<(GeoTransform|SRS|GCPList|NoDataValue|ColorTable)|NODATA_VALUES")
_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA", "LERC")


class RasterLayout(NamedTuple):
    """How a raster is stored.

    is_lossy: Its encoding may change pixels.
    is_cloud_optimised: It is tiled, and all its directories come before its pixels.
    has_palette: Its values are indices of colours.
    block: The height and the width of its tiles or strips.
    present: (planes, down, across), false for the blocks that the file leaves out.
    """

    is_lossy: bool
    is_cloud_optimised: bool
    has_palette: bool
    block: tuple[int, int]
    present: Flags

    def present_in(self, box: Box) -> Flags:
        """Return the pixels of a box that the file holds."""
        rows = np.arange(box.top, box.rows.stop) // self.block[0]
        columns = np.arange(box.left, box.columns.stop) // self.block[1]
        return self.present[:, rows][..., columns]


def raster_layout(path: Path, max_pixels: int) -> RasterLayout | None:
    """Return None unless the file has one image, with georeferencing or a feature of GDAL's."""
    with tifffile.TiffFile(path) as tiff:
        pages = [page.aspage() for page in tiff.pages]
        images = [page for page in pages if not (page.is_reduced or page.is_mask)]
        if len(images) != 1 or tiff.is_ome or tiff.is_imagej or not _is_raster(pages, path):
            return None
        check_size(images[0].size // min(images[0].samplesperpixel, 4), max_pixels)
        return _layout(pages, path.stat().st_size)


def _is_raster(pages: list[Any], path: Path) -> bool:
    first = pages[0]
    return not first.subifds and bool(
        any(tag in first.tags for tag in GEOGRAPHIC_TAGS + _GDAL_TAGS)
        or any(page.is_mask for page in pages)
        or getattr(first.compression, "name", "") == "LERC"
        or 0 in first.databytecounts
        or world_file(path)
        or any(_says_what_pixels_mean(sidecar) for sidecar in sidecars(path, path))
    )


def _says_what_pixels_mean(sidecar: Path) -> bool:
    """Return whether a sidecar georeferences or masks the image, unlike notes and statistics."""
    if sidecar.name.endswith(".aux.xml"):
        return _MEANINGFUL.search(sidecar.read_bytes()) is not None
    return sidecar.suffix.lower() in (".msk", ".rpb", ".txt", ".dbf")


def _layout(pages: list[Any], file_size: int) -> RasterLayout:
    first = pages[0]
    if first.dtype is None or first.dtype.kind == "c":
        raise ValueError("the raster must hold real numbers, not complex ones.")
    starts = np.concatenate([page.dataoffsets for page in pages]).astype(np.int64)
    sizes = np.concatenate([page.databytecounts for page in pages]).astype(np.int64)
    if (starts + sizes).max() > file_size:
        raise ValueError("the TIFF is cut short. Copy or download it again.")

    block = (first.rowsperstrip, first.imagewidth)
    if first.is_tiled:
        block = (first.tilelength, first.tilewidth)
    down, across = -(-first.imagelength // block[0]), -(-first.imagewidth // block[1])
    present = np.reshape(first.databytecounts, (-1, down, across)) > 0
    leads = max(page.offset for page in pages) < starts[sizes > 0].min(initial=file_size)
    # GDAL announces the layout between the header and the first directory.
    is_announced = first.offset > 16
    return RasterLayout(
        is_lossy=getattr(first.compression, "name", "") not in _LOSSLESS,
        is_cloud_optimised=bool(first.is_tiled and leads and (len(pages) > 1 or is_announced)),
        has_palette=_COLORMAP in first.tags,
        block=block,
        present=present,
    )
