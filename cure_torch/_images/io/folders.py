"""Lists the image files below a folder."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cure_torch._core.notices import warn
from cure_torch._images.io.registry import SUFFIXES, is_folder, is_video, suffix_of
from cure_torch._images.io.sidecars import sidecars

UNSUPPORTED = "its format is not supported"

# Other images and videos: of the web, of editors, of cameras, of maps and of laboratories.
_OTHER_SUFFIXES = (
    "gif apng jp2 j2k jpx jxl jxr jfif jpe ico tga pcx dds qoi ppm pgm pbm pnm pfm exr hdr "
    "psd psb xcf dng cr2 cr3 nef arw raf orf rw2 pef srw raw mts m2ts mpg mpeg wmv flv 3gp mxf "
    "img asc hgt dem bil bsq bip vrt nc grd ecw sid ntf "
    "dcm svs ndpi scn czi lif nd2 lsm mrc dm3 dm4 nrrd mha xisf"
)


class Listing(NamedTuple):
    """The contents of a folder, relative to it.

    files: The images and videos, sorted.
    left_out: For whatever else may be or hold an image, why it is left out.
    others: The remaining files, sorted.
    """

    files: list[Path]
    left_out: dict[str, str]
    others: list[Path]


def list_folder(folder: Path, *skipped: Path) -> Listing:
    """Walk a folder and follow its links. Hidden names and `skipped` folders are passed over."""
    files, left_out, others = [], {}, []
    avoided = {os.path.realpath(path) for path in skipped}
    waiting = [(Path(), [os.path.realpath(folder)])]  # Each with the real folders that lead to it.
    while waiting:
        parent, above = waiting.pop()
        try:
            names = [
                parent / entry.name for entry in (folder / parent).iterdir() if entry.name[0] != "."
            ]
        except OSError as error:
            if len(above) == 1:
                raise
            names, left_out[parent.as_posix()] = [], f"it cannot be read ({error.strerror})"
        for name in names:
            path = folder / name
            if is_folder(path):
                if (real := os.path.realpath(path)) in above:
                    left_out[name.as_posix()] = "it links to a folder above it"
                elif real not in avoided:
                    waiting.append((name, [*above, real]))
            elif suffix_of(name).lower() in SUFFIXES:
                files.append(name)
            elif name.suffix.lower()[1:] in _OTHER_SUFFIXES.split():
                left_out[name.as_posix()] = UNSUPPORTED
            elif not os.path.exists(path):
                left_out[name.as_posix()] = "it is a link that leads nowhere"
            else:
                others.append(name)
    return Listing(
        sorted(files, key=_parts), dict(sorted(left_out.items())), sorted(others, key=_parts)
    )


def unknown_media(folder: Path, images: list[Path], others: list[Path]) -> list[str]:
    """Return the `others` that may be images in a format that we do not know.

    Those are the files that are neither text nor the sidecar of an image.
    """
    binary = [
        name for name in others if name.name.lower() != "thumbs.db" and _is_binary(folder / name)
    ]
    stems = {name.parent / name.name.partition(".")[0] for name in binary}
    beside = (name for name in images if name.parent / name.name.partition(".")[0] in stems)
    known = {path for name in beside for path in sidecars(folder / name, folder / name).values()}
    return [name.as_posix() for name in binary if folder / name not in known]


def _is_binary(path: Path) -> bool:
    with suppress(OSError):
        if path.suffix.lower() not in (".txt", ".json", ".xml", ".csv") and path.is_file():
            with path.open("rb") as file:
                return b"\0" in file.read(1024)
    return False


def _parts(path: Path) -> tuple[str, ...]:
    """Return a sort key for a path. Comparing paths directly is several times slower."""
    return path.parts


def find_images(folder: Path, *skipped: Path) -> list[Path]:
    """Return the still images of `list_folder`, and warn of what could not be looked into."""
    files, left_out, _ = list_folder(folder, *skipped)
    for name, reason in left_out.items():
        if reason != UNSUPPORTED:
            warn(f"{folder / name} is left out, since {reason}.")
    return [name for name in files if not is_video(name)]


def natural_order(path: Path) -> list[Any]:
    """Return a key by which `frame2` sorts before `frame10`."""
    parts = re.split(r"(\d+)", path.as_posix().casefold())
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]
