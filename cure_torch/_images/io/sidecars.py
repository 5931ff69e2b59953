"""The files that lie beside an image and belong to it: georeferencing, masks, overviews."""

import filecmp
import os
from pathlib import Path

import numpy as np

from cure_torch._images.io.page import Grid
from cure_torch._images.io.registry import SUFFIXES, stem_of, suffix_of

_FOR_EXTENSION = (".wld", ".prj", ".tab", ".rpb", ".imd", "_rpc.txt")
_AFTER_EXTENSION = (".aux.xml", ".xml", ".vat.dbf", ".vat.cpg")
_PIXELS = (".msk", ".ovr", ".msk.ovr")  # Only a TIFF's are brought up to date.


def sidecars(source: Path, output: Path) -> dict[Path, Path]:
    """Return each sidecar of the source, by the path of its copy beside the output."""
    old, new = suffix_of(source), suffix_of(output)
    endings = [*zip(_world_suffixes(old), _world_suffixes(new), strict=True)]
    endings += [(ending, ending) for ending in _FOR_EXTENSION]
    endings += [(ending.upper(), new_ending.upper()) for ending, new_ending in endings]
    are_tiffs = SUFFIXES.get(old.lower()) == SUFFIXES.get(new.lower()) == SUFFIXES[".tif"]
    endings += [(old + end, new + end) for end in _AFTER_EXTENSION]
    if are_tiffs:
        endings += [(old + end, new + end) for end in _PIXELS]

    found: dict[Path, Path] = {}
    stem = str(source).removesuffix(old)  # Making a `Path` of each name would slow large batches.
    for ending, new_ending in endings:
        if os.path.isfile(stem + ending):
            path = Path(stem + ending)
            # Where the file system ignores case, two spellings are one file.
            if not any(path.samefile(other) for other in found.values()):
                found[output.with_name(stem_of(output) + new_ending)] = path
    return found


def left_behind(source: Path, output: Path) -> list[Path]:
    """Return the sidecars of the source that hold pixels, and that the output cannot have."""
    carried = sidecars(source, output).values()
    paths = [source.with_name(source.name + ending) for ending in _PIXELS]
    return [path for path in paths if os.path.isfile(path) and path not in carried]


def stale_overviews(source: Path, output: Path) -> list[Path]:
    """Return the file beside the output, if any, that would go on showing an earlier image."""
    path = output.with_name(output.name + ".ovr")
    return [path] if os.path.isfile(path) and path not in sidecars(source, output) else []


def replaced_by_sidecars(source: Path, output: Path) -> list[Path]:
    """Return the files beside the output that writing it would change or remove."""
    changed = [
        target
        for target, sidecar in sidecars(source, output).items()
        if os.path.exists(target) and not filecmp.cmp(target, sidecar, shallow=False)
    ]
    return changed + stale_overviews(source, output)


def world_file(path: Path) -> Path | None:
    """Return the file beside an image that georeferences it, if there is one."""
    endings = (*_world_suffixes(suffix_of(path)), ".wld", ".tab")
    return next((file for file in sidecars(path, path) if file.suffix.lower() in endings), None)


def read_world_file(path: Path, height: int, width: int) -> Grid | None:
    """Return the grid that a world file states, or None if it is not six numbers."""
    try:
        a, d, b, e, c, f = map(float, path.read_bytes().split())
    except ValueError:
        return None
    affine = np.array([[a, b, 0, c], [d, e, 0, f], [0, 0, 1, 0], [0, 0, 0, 1]])
    return Grid(affine, (width, height, 1))


def _world_suffixes(suffix: str) -> tuple[str, str]:
    """Return the extensions of an image's world file, such as `.tfw` and `.tifw` for `.tif`."""
    suffix = suffix.lower()
    return f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w"
