"""The back end for a raster, which is read and written by box.

The file is copied and the copy is changed in place, so all that we do not know of survives.
"""

import shutil
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

from cure_torch._core.box import Box
from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Colour, Flags, Pixels, Volume, union
from cure_torch._images.io.formats.tiff.gdal import (
    gdal_errors,
    open_dataset,
    renew_overviews,
    rewrite,
)
from cure_torch._images.io.formats.tiff.layout import RasterLayout
from cure_torch._images.io.image_file import ImageFile, LazyPages, copy_sidecars
from cure_torch._images.io.losses import GEOREFERENCING, Loss, losses_of_pages, metadata_of_pages
from cure_torch._images.io.page import Grid, Page, peak_of
from cure_torch._images.io.registry import Format, format_of, suffix_of
from cure_torch._images.io.sidecars import world_file
from cure_torch._images.io.writing import write_pages

_RGB = [ColorInterp.red, ColorInterp.green, ColorInterp.blue]


class Raster(ImageFile, Volume):
    """A raster file as a volume. With `categorical`, its overviews do not mix class codes."""

    meaning: Page

    def __init__(self, path: Path, layout: RasterLayout, categorical: bool) -> None:
        ImageFile.__init__(self, path)
        self._layout, self._has_changed = layout, False
        self._latest: tuple[Box, Pixels] | None = None  # Several mask sources read the same box.
        self._mask_changes: list[tuple[Window, Flags]] = []
        self._dataset = dataset = self.resources.enter_context(open_dataset(path))
        kinds = dict(zip(dataset.indexes, dataset.colorinterp, strict=True))
        alphas = [band for band, kind in kinds.items() if kind == ColorInterp.alpha]
        self._alpha = alphas[:1] if dataset.count > 1 else []
        self._bands = [band for band in dataset.indexes if band not in self._alpha]
        flags = dataset.mask_flag_enums[0]
        self._has_mask = set(flags) <= {MaskFlags.per_dataset}
        self._mask_is_shared = MaskFlags.per_dataset in flags
        self._is_sparse = dataset.nodata is None and not layout.present.all()

        meaning = self._describe([kinds[band] for band in self._bands], categorical)
        shape = 1, dataset.count, *dataset.shape
        Volume.__init__(self, shape=shape, dtype=meaning.pixels.dtype, meaning=meaning)
        self.is_chunked, self.has_own_mask = True, self._has_mask or self._is_sparse
        self.volumes, self.positions = {self: [0]}, [{"page": 0}]
        self.pages = LazyPages(1, lambda _: self._page(self.whole))
        self.grid = None if dataset.transform.is_identity else _grid(dataset)
        self._metadata = metadata_of_pages([meaning]) | _metadata(dataset)

    def metadata(self) -> Metadata:
        return self._metadata

    def read(self, frames: slice, box: Box) -> Pixels:
        if self._latest is None or self._latest[0] != box:
            with gdal_errors(self.path):
                window = Window.from_slices(*box)
                self._latest = box, self._dataset.read(self._bands + self._alpha, window=window)
        return self._latest[1][None]

    def invalid(self, frame: int, box: Box) -> Flags | None:
        absent = ~self._layout.present_in(box)[: self.channels] if self._is_sparse else None
        if self._has_mask:
            bands = self._bands[:1] if self._mask_is_shared else self._bands
            with gdal_errors(self.path):
                absent = self._dataset.read_masks(bands, window=Window.from_slices(*box)) == 0
        return union(super().invalid(frame, box), absent)

    def write(self, frames: slice, box: Box, values: Pixels, changed: Flags) -> None:
        window, self._latest, self._has_changed = Window.from_slices(*box), None, True
        with gdal_errors(self.path):
            self._dataset.write(values[0], self._bands + self._alpha, window)
            if self._has_mask and self._mask_is_shared:
                valid = self._dataset.read_masks(1, window=window)
                self._dataset.write_mask((valid > 0) | changed[0].all(0), window)
            elif self._has_mask:
                self._mask_changes.append((window, changed[0]))

    def losses(self, target: Format) -> Iterable[Loss]:
        return (
            ()
            if target.name == "TIFF"
            else losses_of_pages([self._page(Box.of(0, 0, 1, 1))], target)
        )

    def edit(self, *outputs: Path) -> None:
        super().edit(*outputs)
        self._copy = self.output
        if format_of(suffix_of(self.output)).name != "TIFF":
            self.keeps_values &= not self._layout.has_palette  # Its colours are looked up.
            self._copy = self.output.with_name("work") / "raster.tif"
            self._copy.parent.mkdir()
            copy_sidecars(self.path, self._copy)
        self._dataset.close()
        with gdal_errors(self.path):
            if self._layout.is_lossy:  # Its own encoding would change the known pixels.
                rewrite(self.path, self._copy, compress="deflate", predictor=1)
            else:
                shutil.copyfile(self.path, self._copy)
            self._dataset = self.resources.enter_context(open_dataset(self._copy, "r+"))

    def save(self) -> None:
        if self._copy != self.output:
            write_pages(self.pages, self.output)
            self._dataset.close()
            shutil.rmtree(self._copy.parent)
            return
        with gdal_errors(self.path):
            self._dataset.close()
            if self._has_changed:
                self._renew_band_masks()
                renew_overviews(self.output, self.meaning.categorical)
            if self._has_changed and (self._layout.is_cloud_optimised or self._layout.is_lossy):
                edited = self.output.rename(self.output.with_name("edited"))
                rewrite(edited, self.output)
                edited.unlink()

    def save_std(self, std_of: Mapping[Volume, Volume], *outputs: Path) -> None:
        if format_of(suffix_of(outputs[0])).name != "TIFF":
            super().save_std(std_of, *outputs)
            return
        with gdal_errors(self.path), open_dataset(self.path) as source:
            kept = {key: source.profile[key] for key in ("width", "height", "crs", "transform")}
            form = {
                "count": self.channels,
                "dtype": "float32",
                "compress": "deflate",
                "tiled": True,
            }
            with open_dataset(outputs[0], "w", bigtiff="if_safer", **kept, **form) as target:
                if source.gcps[0]:
                    target.gcps = source.gcps
                for strip in self.strips():
                    values = std_of[self].read_frame(0, strip)
                    target.write(values, window=Window.from_slices(*strip))

    def _describe(self, kinds: list[Any], categorical: bool) -> Page:
        """Return a page without pixels, which says what the values mean."""
        dataset, dtype = self._dataset, np.dtype(self._dataset.dtypes[0])
        colour: Colour = "grey" if len(kinds) == 1 else "bands"
        is_placed = bool(dataset.crs or dataset.gcps[0] or dataset.rpcs)
        is_placed |= not dataset.transform.is_identity
        nodata_colour = tuple(map(float, dataset.tags().get("NODATA_VALUES", "").split()))
        return Page(
            np.empty((0, 0, dataset.count), dtype),
            colour="rgb" if kinds == _RGB else colour,
            peak=peak_of(dtype),
            alpha=bool(self._alpha),
            lossy=self._layout.is_lossy,
            nodata=nodata_colour[: len(kinds)] or dataset.nodata,
            measured=is_placed,
            categorical=categorical or self._layout.has_palette,
            extras=(GEOREFERENCING,) if is_placed and not world_file(self.path) else (),
            is_array=True,
        )

    def _page(self, box: Box) -> Page:
        """Return a part as a picture, with any palette looked up."""
        page = replace(self.meaning, pixels=np.moveaxis(self.read_frame(0, box), 0, 2))
        if not self._layout.has_palette:
            return page
        table = np.array(list(self._dataset.colormap(1).values()), np.uint8)[:, :3]
        colours = table[page.pixels[..., 0]]
        return replace(
            page, pixels=colours, colour="rgb", peak=255, alpha=False, nodata=None, is_array=False
        )

    def _renew_band_masks(self) -> None:
        """Update the masks of single bands, which rasterio reaches only through their file."""
        if self._mask_changes:
            with open_dataset(Path(f"{self.output}.msk"), "r+") as masks:
                for window, changed in self._mask_changes:
                    valid = masks.read(self._bands, window=window)
                    masks.write(np.where(changed, 255, valid), self._bands, window)


def _metadata(dataset: Any) -> Metadata:
    found: Metadata = {f"its tag {name}": value for name, value in dataset.tags().items()}
    return found | {
        "its coordinate reference system": dataset.crs,
        "its georeferencing": repr((dataset.transform[:6], len(dataset.gcps[0]))),
        "the names, units and scales of its bands": repr(
            (dataset.descriptions, dataset.units, dataset.scales, dataset.offsets)
        ),
        "its overviews": len(dataset.overviews(1)) or None,
    }


def _grid(dataset: Any) -> Grid:
    a, b, c, d, e, f = dataset.transform[:6]
    centre = c + (a + b) / 2, f + (d + e) / 2  # The transform leads to a pixel's corner.
    affine = np.array([[a, b, 0, centre[0]], [d, e, 0, centre[1]], [0, 0, 1, 0], [0, 0, 0, 1]])
    return Grid(affine, (dataset.width, dataset.height, 1), dataset.crs)
