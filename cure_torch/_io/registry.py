"""The file formats. Reading goes by a file's content, and writing by its extension."""

import importlib
from pathlib import Path
from typing import Any, NamedTuple


class Format(NamedTuple):
    """A file format.

    name: In lower case, this is its module in `formats/`.
    suffixes: The extensions of its files.
    signature: A pattern that their first bytes match.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: bytes

    def module(self) -> Any:
        try:
            return importlib.import_module(f"{__package__}.formats.{self.name.lower()}")
        except ModuleNotFoundError as error:
            raise ValueError(f"{self.name} needs {error.name}: install the formats extra") from None


VIDEO = Format(
    "video",
    (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi"),
    rb"....(ftyp|moov|mdat|free|wide|skip)|\x1a\x45\xdf\xa3|RIFF....AVI ",
)
FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG"),
    Format("JPEG", (".jpg", ".jpeg", ".mpo"), rb"\xff\xd8"),
    Format("TIFF", (".tif", ".tiff", ".btf"), rb"II|MM"),
    Format("WebP", (".webp",), rb"RIFF....WEBP"),
    Format("BMP", (".bmp",), rb"BM"),
    Format("GIF", (".gif",), rb"GIF8[79]a"),
    Format("AVIF", (".avif",), rb"....ftyp.{0,24}avi[fs]"),
    Format("HEIC", (".heic", ".heif", ".hif"), rb"....ftyp(he[iv]|m[is]f1)"),
    Format("FITS", (".fits", ".fit", ".fts", ".fits.fz", ".fits.gz"), rb"SIMPLE  ="),
    Format("NIfTI", (".nii", ".nii.gz"), rb"\x5c\x01\0\0|\0\0\x01\x5c|....n\+2"),
    Format("NPY", (".npy",), rb"\x93NUMPY"),
    VIDEO,
)
SUFFIXES = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}


def suffix_of(path: Path) -> str:
    """Return a file's extension, which may have two parts, as `.fits.gz` has."""
    both = "".join(path.suffixes[-2:])
    return both if both.lower() in SUFFIXES else path.suffix


def stem_of(path: Path) -> str:
    return path.name.removesuffix(suffix_of(path))


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO.suffixes


def format_of(suffix: str) -> Format:
    if suffix.lower() not in SUFFIXES:
        raise ValueError(f"the format must be one of {', '.join(SUFFIXES)}; got {suffix!r}")
    return SUFFIXES[suffix.lower()]
