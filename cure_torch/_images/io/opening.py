"""Opens any image, by the back end that its content calls for."""

import gzip
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from cure_torch._core.options import Options
from cure_torch._images.io.folders import find_images, natural_order
from cure_torch._images.io.frames import Frames
from cure_torch._images.io.image_file import ImageFile, Location, reading
from cure_torch._images.io.lengths import check_is_whole
from cure_torch._images.io.page import Page
from cure_torch._images.io.paged import PagedFile
from cure_torch._images.io.registry import FORMATS, VIDEO, ZARR, Format, is_folder, is_video


def open_image(location: Location, options: Options) -> ImageFile:
    """Open a file, or several as the frames of a stack. A folder stands for its images."""
    if isinstance(location, Path) and is_folder(location):
        names = sorted(find_images(location), key=natural_order)
        if not names:
            raise ValueError(f"There are no images in {location}.")
        location = [location / name for name in names]
    if isinstance(location, Path):
        return _open_file(location, options)
    if len(location) == 1:
        return _open_file(location[0], options)
    return Frames(location, partial(_open_file, options=replace(options, stack=False)))


def read_pages(path: Path) -> list[Page]:
    with _open_file(path, Options()) as file:
        return list(file.pages)


def check_is_a_file(path: Path) -> None:
    """Raise for a broken link, and for a pipe or a device, whose reader could wait for ever."""
    path.stat()
    if not (path.is_file() or path.is_dir()):
        raise ValueError(f"{path} is not a regular file. Pipes and devices cannot be read.")


def _open_file(path: Path, options: Options) -> ImageFile:
    check_is_a_file(path)
    if path.is_dir():
        with reading(path):
            return cast(ImageFile, ZARR.module().open_file(path, options))
    with path.open("rb") as stored, reading(path):
        check_is_whole(stored)
        is_zipped = stored.peek(2).startswith(b"\x1f\x8b")
        file = cast(BinaryIO, gzip.GzipFile(fileobj=stored) if is_zipped else stored)
        if kind := _identify(file.read(40), path):
            if hasattr(kind.module(), "open_file"):
                return cast(ImageFile, kind.module().open_file(path, options))
            file.seek(0)
            return PagedFile(path, kind.module().read(file, options), options.stack)
    names = [kind.name for kind in FORMATS]
    raise ValueError(f"{path} is not a {', '.join(names[:-1])} or {names[-1]} file")


def _identify(head: bytes, path: Path) -> Format | None:
    matches = (kind for kind in FORMATS if re.match(kind.signature, head, re.DOTALL))
    return next(matches, VIDEO if is_video(path) else None)
