"""Opens TIFF files. What the pixels mean does not depend on which library reads them.

GDAL reads a georeferenced raster, which may exceed the memory. tifffile reads all other files,
since it keeps every tag and page.
"""

from pathlib import Path

from cure_torch._core.options import Options
from cure_torch._images.io.formats.tiff.layout import raster_layout
from cure_torch._images.io.formats.tiff.pages import HOLDS, convert_into, metadata, read, write
from cure_torch._images.io.image_file import ImageFile
from cure_torch._images.io.paged import PagedFile
from cure_torch._images.io.sidecars import sidecars

__all__ = ["HOLDS", "convert_into", "metadata", "open_file", "write"]


def open_file(path: Path, options: Options) -> ImageFile:
    if layout := raster_layout(path, options.max_pixels):
        from cure_torch._images.io.formats.tiff.raster import Raster

        return Raster(path, layout, options.categorical)
    with path.open("rb") as file:
        return _PagedTiff(path, read(file, options), options.stack)


class _PagedTiff(PagedFile):
    def save(self) -> None:
        super().save()
        if any(sidecar.suffix == ".ovr" for sidecar in sidecars(self.path, self.output)):
            from cure_torch._images.io.formats.tiff.gdal import renew_overviews

            renew_overviews(self.output, has_classes=False)
