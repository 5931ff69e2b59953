"""The images of a folder as features, with the labels of its examples."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from cure_torch._app.inputs.embedding import choose_model, embed_files
from cure_torch._app.inputs.source import LabelInput
from cure_torch._core.device import resolve_device
from cure_torch._images.io.folders import find_images
from cure_torch._images.io.pairing import ImageIndex
from cure_torch._tables.files.formats import read_table
from cure_torch._tables.files.table import Table, text_of

_UNSORTED = ("unlabelled", "unlabeled", "unknown", "unsorted")
_SPLITS = (
    "train",
    "training",
    "val",
    "valid",
    "validation",
    "test",
    "testing",
    "labelled",
    "labeled",
)
_FILE_COLUMNS = ("file", "filename", "file_name", "path", "image")


def from_folder(
    folder: Path,
    examples: Path | None,
    column: str,
    encoding: str | None,
    model: str | None,
    device: str | None,
    progress: bool,
) -> LabelInput:
    labels = _labelled_files(folder, examples, column, encoding)
    if not any(labels.values()):
        raise ValueError(
            f"No image in {folder} has a label. Either pass --labels, or sort some images into a "
            "subfolder for each class."
        )
    features, failures = embed_files(
        list(labels), choose_model(model), resolve_device(device), progress
    )
    paths = [path for path in labels if path not in failures]
    names = [path.relative_to(folder) if path.is_relative_to(folder) else path for path in paths]
    # A name that is not valid Unicode cannot stand in a table.
    texts = [name.as_posix().encode(errors="replace").decode() for name in names]
    table = Table.of(folder, [pl.Series("file", texts)])
    given = np.array([labels[path] for path in paths])
    return LabelInput(features, given, "", table, failures=sorted(failures.values()))


def _labelled_files(
    folder: Path, examples: Path | None, label_column: str, encoding: str | None
) -> dict[Path, str]:
    """Return every image with its label, or with "" if it has none.

    The labels come from a table of files and labels, or from the names of the subfolders of
    `examples`, or else from those of `folder` itself.
    """
    names = find_images(folder, *([examples] if examples else []))
    if not names:
        raise ValueError(f"There are no images in {folder}.")
    labels = {folder / name: "" for name in names}
    if examples is not None and not examples.is_dir():
        table = read_table(examples, label_column, encoding)
        return labels | _from_table(table, folder, names, label_column)
    examples = examples or folder
    names = find_images(examples)
    # "train" is a class of vehicles too, so it is a split only if it has class folders below it.
    has_splits = any(len(name.parts) > 2 and name.parts[0].lower() in _SPLITS for name in names)
    for name in names:
        parts = name.parts[1:] if has_splits and name.parts[0].lower() in _SPLITS else name.parts
        is_sorted = len(parts) > 1 and parts[0].lower() not in _UNSORTED
        labels[examples / name] = parts[0] if is_sorted else ""
    return labels


def _from_table(
    table: Table, folder: Path, names: list[Path], label_column: str
) -> dict[Path, str]:
    label = table.find(label_column)
    others = [i for i, name in enumerate(table.names) if name and i != label]
    file = next((i for i in others if table.names[i].lower() in _FILE_COLUMNS), others[0])
    images_named = _lookup(folder, names)
    labels: dict[Path, str] = {}
    for row, cells in enumerate(zip(table.columns[file], table.columns[label], strict=True)):
        given, text = text_of(cells[0]).replace("\\", "/"), text_of(cells[1])
        if not text:
            continue
        matches = images_named(given)
        if len(matches) != 1:
            count = len(matches) or "no"
            raise ValueError(f"{table.where(row, file)}: {count} images in {folder} fit {given!r}")
        if labels.setdefault(folder / matches[0], text) != text:
            raise ValueError(f"{table.where(row, label)}: {given!r} has another label already")
    return labels


def _lookup(folder: Path, names: list[Path]) -> Callable[[str], list[str]]:
    """Return a function that finds the images which a path in the table may mean."""
    by_suffix = defaultdict(list)
    for name in names:
        by_suffix[name.suffix.casefold()].append(name.as_posix())
    indexes = {suffix: ImageIndex(folder, paths) for suffix, paths in by_suffix.items()}
    exact_paths = {name.as_posix() for name in names}

    def images_named(path: str) -> list[str]:
        if path in exact_paths:
            return [path]
        index = indexes.get(Path(path).suffix.casefold())
        return list(index.named(path)) if index else []

    return images_named
