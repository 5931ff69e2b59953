"""Tables: accuracy and calibration beside supervised models, wrong labels, and file speed."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl

from benchmarks.harness import Bench, Rows, fastest, in_fresh_process, timed
from cure_torch import CureRegressor, knn_graph, propagate_labels
from cure_torch._app.inputs.from_table import TableOptions, read_cells
from cure_torch._app.inputs.source import LabelInput
from cure_torch._app.reproduce.datasets import labelled_points
from cure_torch._app.reproduce.protocol import accuracy, draw_labels, miscalibration, spoil_labels
from cure_torch._tables.files.formats import read_table

# The label column of each table, and the columns that are made from it.
TABLES = {
    "penguins": ["species"],
    "titanic": ["survived", "alive"],
    "mpg": ["origin"],
    "winequality-red": ["quality"],
    "bank": ["y"],
    "mushrooms": ["type"],
    "wisc_bc_data": ["diagnosis"],
}
DRAWS = range(10)


def load(bench: Bench, name: str, label: str, *dropped: str) -> tuple[Any, np.ndarray]:
    """A table as pandas reads it, and its label column."""
    import pandas

    frame = pandas.read_csv(bench.file(f"tables/{name}.csv"), sep=None, engine="python")
    return frame.drop(columns=[label, *dropped]), frame[label].to_numpy()


def _for_peers(frame: Any) -> np.ndarray:
    """Standardised numbers with medians for gaps, and one-hot categories; no id."""
    import pandas

    frame = frame.drop(columns="id", errors="ignore")
    numbers = frame.select_dtypes("number")
    numbers = numbers.fillna(numbers.median())
    frame[numbers.columns] = (numbers - numbers.mean()) / numbers.std(ddof=0)
    return np.asarray(pandas.get_dummies(frame), float)


def _numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _ours(graph: Any, given: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    result = propagate_labels(graph, given)
    right = (np.asarray(result.labels) == truth)[given < 0]
    return 100 * right.mean(), miscalibration(np.asarray(result.confidence)[given < 0], right)


def _peer(model: Any, x: np.ndarray, given: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    probabilities = model.fit(x[given >= 0], given[given >= 0]).predict_proba(x[given < 0])
    right = model.classes_[probabilities.argmax(1)] == truth[given < 0]
    return 100 * right.mean(), miscalibration(probabilities.max(1), right)


def tables(bench: Bench) -> Rows:
    """Accuracy over ten draws, and miscalibration in brackets."""
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression

    models = LogisticRegression(max_iter=1000), RandomForestClassifier(random_state=0)

    def row(name: str, count: int, figures: np.ndarray) -> dict[str, Any]:
        cells = (f"{right:.2f} ({off:.1f})" for right, off in figures)
        names = ("auto", "logistic", "forest")
        return {"table": name, "labels": count} | dict(zip(names, cells, strict=True))

    for count in (30, 100):
        means = []
        for name, columns in TABLES.items():
            frame, labels = load(bench, name, *columns)
            graph, x = knn_graph(frame, device=bench.device), _for_peers(frame)
            truth, figures = _numbered(labels), []
            for given in (draw_labels(truth, count, seed) for seed in DRAWS):
                theirs = (_peer(model, x, given, truth) for model in models)
                figures.append([_ours(graph, given, truth), *theirs])
            means.append(np.mean(figures, 0))
            yield row(name, count, means[-1])
        yield row("mean", count, np.mean(means, 0))


def calibration(bench: Bench) -> Rows:
    """MNIST from 100 labels, over ten draws."""
    features, truth = labelled_points(bench.data, "mnist")
    graph = knn_graph(features, device=bench.device)
    figures = [_ours(graph, draw_labels(truth, 100, seed), truth) for seed in DRAWS]
    yield dict(zip(("accuracy", "miscalibration"), np.mean(figures, 0).tolist(), strict=True))


def wrong_labels(bench: Bench) -> Rows:
    """Accuracy when 30% of the labels are wrong. The peer has its best alpha and neighbours."""
    from sklearn.datasets import load_digits
    from sklearn.semi_supervised import LabelSpreading

    frame, labels = load(bench, "wisc_bc_data", "diagnosis")
    pixels, digits = load_digits(return_X_y=True)
    sets = {
        "digits": (pixels, pixels, digits),
        "wisc_bc_data": (frame, _for_peers(frame), _numbered(labels)),
    }
    settings = [(k, alpha) for k in (7, 20) for alpha in (0.2, 0.5, 0.8, 0.9, 0.95, 0.99)]
    for name, (ours, theirs, truth) in sets.items():
        graph = knn_graph(ours, device=bench.device)
        for count in (30, 100):
            figures, peers = [], []
            for seed in DRAWS:
                given = spoil_labels(draw_labels(truth, count, seed), 0.3, truth.max() + 1, seed)
                result = propagate_labels(graph, given)
                caught = (given != truth)[np.asarray(result.suspect)]
                figures.append([accuracy(result.labels, given, truth), len(caught), caught.sum()])
                with warnings.catch_warnings(action="ignore"):
                    fits = [
                        LabelSpreading("knn", n_neighbors=k, alpha=a, max_iter=1000).fit(
                            theirs, given
                        )
                        for k, a in settings
                    ]
                peers.append([accuracy(fit.transduction_, given, truth) for fit in fits])
            names = ("auto", "suspects", "truly wrong")
            row = {"set": name, "labels": count, "LabelSpreading": float(np.mean(peers, 0).max())}
            yield row | dict(zip(names, np.mean(figures, 0).tolist(), strict=True))


def regression(bench: Bench) -> Rows:
    """The column mpg: RMS error on the other rows, over ten draws."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import Ridge

    frame, truth = load(bench, "mpg", "mpg")
    x = _for_peers(frame)

    def peer(model: Any) -> Callable[[np.ndarray], np.ndarray]:
        return lambda known: model.fit(x[known], truth[known]).predict(x)

    def ours(known: np.ndarray) -> np.ndarray:
        model = CureRegressor(device=bench.device)
        return model.fit(frame, np.where(known, truth, np.nan)).transduction_

    fits = {
        "auto": ours,
        "ridge": peer(Ridge()),
        "forest": peer(RandomForestRegressor(random_state=0)),
    }
    for count in (30, 100):
        draws = [draw_labels(np.zeros(len(truth), int), count, seed) >= 0 for seed in DRAWS]
        row: dict[str, Any] = {"values": count}
        for name, fit in fits.items():
            errors = [np.sqrt(np.mean((fit(known) - truth)[~known] ** 2)) for known in draws]
            row[name] = float(np.mean(errors))
        yield row


def _mixed_frame(count: int, levels: int) -> tuple[pl.DataFrame, np.ndarray]:
    """Fifteen numbers and four categories, of which the first has `levels` values."""
    generator = np.random.default_rng(0)
    truth = generator.integers(3, size=count)
    numbers = generator.standard_normal((15, count)) + 3 * (np.arange(15)[:, None] == truth)
    columns = [pl.Series(f"number {i}", row.round(4)) for i, row in enumerate(numbers)]
    for i, size in enumerate((levels, 3, 5, 8)):
        codes = pl.Series(generator.permutation(count) % size)
        columns.append(("kind-" + codes.cast(pl.String)).alias(f"category {i}"))
    return pl.DataFrame(columns), truth


def table_files(bench: Bench) -> Rows:
    """Read a million rows of 20 columns, find their types, and write them with the result."""
    frame, truth = _mixed_frame(1_000_000, 30)
    names = np.array(["heron", "otter", "stoat"])[truth]
    frame = frame.with_columns(label=pl.Series(names).scatter(range(100, len(names)), None))
    result = {"labels": names, "reached": truth >= 0, "confidence": truth / 3, "suspect": truth[:0]}

    def ours(path: Path) -> None:
        table = read_table(path, "label")
        labels = read_cells(table, TableOptions("label", [], []))[0]
        LabelInput(None, labels, "", table).write(result, path.with_stem("ours"))

    def alone(path: Path, kind: str) -> None:
        read = getattr(pl, f"read_{kind}")(path)
        getattr(read, f"write_{kind}")(path.with_stem("alone"))

    with TemporaryDirectory() as folder:
        for kind in ("csv", "parquet"):
            path = Path(folder, f"in.{kind}")
            getattr(frame, f"write_{kind}")(path)
            mine, theirs = fastest(partial(ours, path), 3), fastest(partial(alone, path, kind), 3)
            yield {"format": kind, "seconds": mine, "polars alone": theirs, "ratio": mine / theirs}


def _label_hard_table(bench: Bench, name: str) -> tuple[int, float, float]:
    if name == "many levels":
        frame, truth = _mixed_frame(200_000, 100_000)
    else:
        frame, labels = load(bench, "mushrooms", "type")
        frame, truth = frame.loc[frame.index.repeat(25)], _numbered(labels).repeat(25)
    given = draw_labels(truth, 100, 0)
    result, seconds = timed(propagate_labels, frame, given, device=bench.device)
    return len(truth), seconds, accuracy(result.labels, given, truth)


def hard_tables(bench: Bench) -> Rows:
    """Each mushroom 25 times, and a category with 100,000 values; 100 labels, first call."""
    for name in ("duplicates", "many levels"):
        figures, peak = in_fresh_process(_label_hard_table, bench, name)
        row = dict(zip(("rows", "seconds", "accuracy"), figures, strict=True))
        yield {"table": name} | row | {"peak GiB": peak}


SECTIONS = (tables, calibration, wrong_labels, regression, table_files, hard_tables)
