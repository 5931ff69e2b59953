"""Tables, arrays and image folders as features and labels; and the result as a file."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cure_torch._files import arrays
from cure_torch._files.examples import labelled_files
from cure_torch._files.table_features import (
    balance,
    feature_columns,
    read_numbers,
    warn_of_bookkeeping,
)
from cure_torch._files.table_output import Columns, encode_table
from cure_torch._files.tables import Table, text_of


@dataclass(frozen=True)
class LabelSource:
    """Points with their labels, and the table, one record a point, that a result is added to."""

    features: Any
    labels: NDArray[Any]
    unlabelled: Any
    table: Table
    decimal: str = "."
    failures: list[str] = field(default_factory=list)

    def given(self) -> NDArray[np.bool_]:
        return np.asarray((self.labels != self.unlabelled) & (self.labels == self.labels))

    def encode(self, result: Any, ranking: NDArray[np.int64] | None, suffix: str) -> bytes:
        """The content of the output file for a result of `propagate_labels`."""
        confidence = result.scores.max(1).astype(float) * result.reached
        if suffix.lower() in arrays.SUFFIXES:
            named = {"labels": result.labels, "confidence": confidence, "given": self.given()}
            named |= {key: getattr(result, key) for key in ("scores", "classes", "reached")}
            if self.table.names == ["file"]:
                named["files"] = np.array([row[0] for row in self.table.rows[1:]])
            return arrays.encode_arrays(
                named | ({} if ranking is None else {"next": ranking}), suffix
            )
        found = zip(result.labels.tolist(), result.reached, strict=True)
        added: Columns = {
            "predicted_label": [label if reached else None for label, reached in found],
            "confidence": confidence.round(4).tolist(),
            "given": self.given().tolist(),
        }
        if ranking is not None:
            ranks = {row: rank for rank, row in enumerate(ranking.tolist(), 1)}
            added["label_next"] = [ranks.get(row) for row in range(len(self.labels))]
        return encode_table(self.table, added, suffix, self.decimal)


def from_table(
    table: Table,
    column: str,
    ignore: list[str],
    unlabelled: str | None,
    decimal: str | None,
    scale: str,
) -> LabelSource:
    label = table.column(column)
    ignored = [
        part for name in ignore for part in ([name] if name in table.names else name.split(","))
    ]
    columns = feature_columns(table, {label, *map(table.column, ignored)})
    numbers, decimal = read_numbers(table, columns, decimal)
    texts = [text_of(table.cell(row, label)) for row in table.records]
    labels = np.array(["" if text == unlabelled else text for text in texts])
    if not any(labels):
        raise ValueError(
            f"there are no labels: column {table.names[label]!r} of {table.path} is empty"
        )
    if "-1" in labels and all(labels):
        raise ValueError(
            f"every row of {table.path} has a label; if -1 means none, pass --unlabelled -1"
        )
    names = [table.names[column] for column in columns]
    warn_of_bookkeeping(numbers, names)
    return LabelSource(balance(numbers, names, scale), labels, "", table, decimal)


def from_arrays(
    path: Path,
    labels_path: Path | None,
    features_key: str | None,
    labels_key: str | None,
    unlabelled: str | None,
) -> LabelSource:
    found = arrays.read_arrays(path)
    if labels_path is None and len(found) < 2:
        raise ValueError(f"{path} holds no labels beside its features; pass --labels FILE")
    features = arrays.pick(found, "features", features_key, path)
    found = found if labels_path is None else arrays.read_arrays(labels_path)
    labels = arrays.pick(found, "labels", labels_key, labels_path or path)
    table = Table(path, [["row"], *([row] for row in range(len(labels)))])
    if labels.dtype.kind == "U":
        return LabelSource(
            features, np.where(labels == (unlabelled or "-1"), "", labels), "", table
        )
    return LabelSource(features, labels, float(unlabelled or -1), table)


def from_folder(
    folder: Path,
    examples: Path | None,
    column: str,
    encoding: str | None,
    model: str | None,
    device: str | None,
    progress: bool,
) -> LabelSource:
    from cure_torch._device import resolve_device
    from cure_torch._files.embedding import choose_model, embed_files

    labels = labelled_files(folder, examples, column, encoding)
    if not any(labels.values()):
        raise ValueError(
            f"no image in {folder} has a label: pass --labels, or sort some into subfolders"
        )
    features, failures = embed_files(
        list(labels), choose_model(model), resolve_device(device), progress
    )
    paths = [path for path in labels if path not in failures]
    names = [path.relative_to(folder) if path.is_relative_to(folder) else path for path in paths]
    table = Table(folder, [["file"], *([name.as_posix()] for name in names)])
    source = LabelSource(features, np.array([labels[path] for path in paths]), "", table)
    return replace(source, failures=sorted(failures.values()))
