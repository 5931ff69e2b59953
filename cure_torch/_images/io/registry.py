"""The file formats. Reading goes by a file's content, and writing by its extension."""

import importlib
import os
from pathlib import Path
from typing import Any, NamedTuple


class Format(NamedTuple):
    """A file format.

    name: In lower case, this is its module in `formats/`.
    suffixes: The extensions of its files.
    signature: A pattern that their first bytes match.
    extra: The extra that installs its library, if it needs one.
    holds_floats: Whether it can store floating-point values, such as standard deviations.
    holds_variables: Whether it stores named variables instead of pages.
    is_lossy: Whether writing it always changes the values.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    extra: str = "formats"
    holds_floats: bool = False
    holds_variables: bool = False
    is_lossy: bool = False

    def module(self) -> Any:
        try:
            return importlib.import_module(f"{__package__}.formats.{self.name.lower()}")
        except ModuleNotFoundError as error:
            raise ValueError(
                f"{self.name} needs the package {error.name}. Please install the {self.extra} "
                f"extra: pip install 'cure-torch[{self.extra}]'"
            ) from None


VIDEO = Format(
    "video",
    (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi"),
    rb"....(ftyp|moov|mdat|free|wide|skip)|\x1a\x45\xdf\xa3|RIFF....AVI ",
    "video",
)
# A Zarr store is a folder, so its signature matches no file.
ZARR = Format("Zarr", (".zarr",), rb"(?!)", "science", holds_floats=True, holds_variables=True)
FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG"),
    Format("JPEG", (".jpg", ".jpeg", ".mpo"), rb"\xff\xd8", is_lossy=True),
    Format("TIFF", (".tif", ".tiff", ".btf"), rb"II|MM", holds_floats=True),
    Format("WebP", (".webp",), rb"RIFF....WEBP"),
    Format("BMP", (".bmp",), rb"BM"),
    Format("GIF", (".gif",), rb"GIF8[79]a"),
    Format("AVIF", (".avif",), rb"....ftyp.{0,24}avi[fs]", is_lossy=True),
    Format("HEIC", (".heic", ".heif", ".hif"), rb"....ftyp(he[iv]|m[is]f1)", "heic", is_lossy=True),
    Format(
        "FITS",
        (".fits", ".fit", ".fts", ".fits.fz", ".fits.gz"),
        rb"SIMPLE  =",
        "science",
        holds_floats=True,
    ),
    Format(
        "NIfTI",
        (".nii", ".nii.gz"),
        rb"\x5c\x01\0\0|\0\0\x01\x5c|....n\+2",
        "science",
        holds_floats=True,
    ),
    Format("NPY", (".npy",), rb"\x93NUMPY", holds_floats=True),
    Format(
        "NetCDF",
        (".nc", ".nc4", ".cdf"),
        rb"CDF[\x01\x02\x05]|\x89HDF",
        "science",
        holds_floats=True,
        holds_variables=True,
    ),
    ZARR,
    VIDEO,
)
SUFFIXES = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}


def suffix_of(path: Path) -> str:
    """Return a file's extension, which may have two parts, as `.fits.gz` has."""
    if path.name.count(".") < 2:
        return path.suffix
    both = "".join(path.suffixes[-2:])
    return both if both.lower() in SUFFIXES else path.suffix


def stem_of(path: Path) -> str:
    return path.name.removesuffix(suffix_of(path))


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO.suffixes


def is_folder(path: Path) -> bool:
    """Return whether a path is a folder of images. A Zarr store counts as a file."""
    return os.path.isdir(path) and path.suffix.lower() not in ZARR.suffixes


def format_of(suffix: str) -> Format:
    if suffix.lower() not in SUFFIXES:
        raise ValueError(f"The format must be one of {', '.join(SUFFIXES)}; got {suffix!r}.")
    return SUFFIXES[suffix.lower()]
