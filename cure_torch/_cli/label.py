"""`cure label`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

from cure_torch._cli.shared import (
    Config,
    DeviceName,
    Json,
    Overwrite,
    Seed,
    on_terminal,
    show,
    tell,
)
from cure_torch._files import atomic, tables


def label(
    source: Annotated[
        Path, typer.Argument(metavar="SRC", exists=True, help="A table, arrays or an image folder.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DEST", help="A table, or arrays.")],
    label_column: Annotated[
        str | None, Option(metavar="NAME", help="The labels' column (label) or array.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="NAME", help="Columns that are no features.")
    ] = None,
    scale: Annotated[
        Literal["auto", "standard", "none"], Option(help="Standardise a table's columns.")
    ] = "auto",
    decimal: Annotated[Literal[".", ","] | None, Option(help="A table's decimal mark.")] = None,
    encoding: Annotated[str | None, Option(help="A text table's encoding.")] = None,
    labels: Annotated[
        Path | None, Option(exists=True, help="Labels that are kept apart from SRC.")
    ] = None,
    features_key: Annotated[str | None, Option(metavar="NAME", help="The features' array.")] = None,
    unlabelled: Annotated[
        str | None, Option(metavar="VALUE", help="A label that means none; -1 in arrays.")
    ] = None,
    model: Annotated[str | None, Option(help="A Hugging Face image model, or pixels.")] = None,
    method: Literal["auto", "ldmm", "wnll", "wntv", "cure", "wecure"] = "auto",
    metric: Literal["euclidean", "cosine"] = "euclidean",
    neighbors: Annotated[int, Option(min=1, help="Neighbours of each point.")] = 20,
    suggest: Annotated[int, Option(min=0, help="Rank so many rows to label next.")] = 0,
    overwrite: Overwrite = False,
    device: DeviceName = None,
    seed: Seed = 0,
    config: Config = None,
    as_json: Json = False,
) -> int:
    """Label every row of a table, every point of an array or every image, from a few examples."""
    from cure_torch._files import arrays, label_sources

    if output.suffix.lower() not in (outputs := (*tables.SUFFIXES, *arrays.SUFFIXES)):
        raise ValueError(f"the output must end in one of {', '.join(outputs)}; got {output}")
    atomic.check_vacant(output, overwrite)
    column = label_column or "label"
    if source.is_dir():
        data = label_sources.from_folder(
            source, labels, column, encoding, model, device, on_terminal()
        )
    elif source.suffix.lower() in arrays.SUFFIXES:
        data = label_sources.from_arrays(source, labels, features_key, label_column, unlabelled)
    elif source.suffix.lower() not in tables.SUFFIXES:
        raise ValueError(
            f"SRC must be a folder or end in one of {', '.join(outputs)}; got {source}"
        )
    elif labels is not None:
        raise ValueError("--labels is for arrays and image folders; a table holds its own")
    else:
        table = tables.read_table(source, column, encoding)
        data = label_sources.from_table(table, column, ignore or [], unlabelled, decimal, scale)

    import cure_torch

    graph = cure_torch.knn_graph(
        data.features, n_neighbors=neighbors, metric=metric, device=device, seed=seed
    )
    options: dict[str, Any] = {"unlabelled": data.unlabelled, "seed": seed}
    result = cure_torch.propagate_labels(graph, data.labels, method=method, **options)
    ranking = cure_torch.suggest_labels(graph, data.labels, suggest, **options) if suggest else None
    atomic.write(output, data.encode(result, ranking, output.suffix))

    for failure in data.failures:
        tell(f"failed: {failure}")
    given, unreached = int(data.given().sum()), int((~result.reached).sum())
    summary = {"output": str(output), "rows": len(graph), "given": given, "unreached": unreached}
    summary |= {"classes": result.classes.tolist(), "failed": data.failures}
    text = f"Labelled {len(graph) - given - unreached} rows from {given} given ones"
    show(as_json, summary, f"{text}, in {len(result.classes)} classes; wrote {output}")
    return 1 if data.failures else 0
