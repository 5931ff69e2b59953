"""Features and labels from files of arrays."""

from pathlib import Path

import numpy as np
import polars as pl

from cure_torch._app.inputs.source import LabelInput
from cure_torch._tables.files import arrays
from cure_torch._tables.files.table import Table


def from_arrays(
    path: Path,
    labels_path: Path | None,
    features_key: str | None,
    labels_key: str | None,
    unlabelled: list[str],
) -> LabelInput:
    """Read features and labels. `unlabelled` lists the labels that mean "none", besides NaN."""
    found = arrays.read_arrays(path)
    if labels_path is None and len(found) < 2:
        raise ValueError(
            f"{path} holds no labels beside its features. Name a file of labels with --labels."
        )
    features = arrays.pick(found, "features", features_key, path)
    found = found if labels_path is None else arrays.read_arrays(labels_path)
    labels = arrays.pick(found, "labels", labels_key, labels_path or path)
    table = Table.of(path, [pl.Series("row", np.arange(len(labels)))])
    if labels.dtype.kind == "U":
        return LabelInput(features, np.where(np.isin(labels, unlabelled), "", labels), "", table)
    markers = [float(marker) for marker in unlabelled] or [np.nan]
    marked = np.isin(labels, markers)
    if marked.any():  # One of them stands for all.
        markers = [float(labels[marked][0])]
        labels = np.where(marked, labels[marked][0], labels)
    return LabelInput(features, labels, markers[0], table)
