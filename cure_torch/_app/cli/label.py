"""`cure label`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

from cure_torch._app.cli.shared import (
    Config,
    DecimalMark,
    DeviceName,
    Encoding,
    Json,
    Overwrite,
    Seed,
    on_terminal,
    show,
    tell,
)
from cure_torch._images.io import staging

if TYPE_CHECKING:
    from cure_torch._app.inputs.source import LabelInput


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
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    labels: Annotated[
        Path | None, Option(exists=True, help="Labels that are kept apart from SRC.")
    ] = None,
    features_key: Annotated[str | None, Option(metavar="NAME", help="The features' array.")] = None,
    unlabelled: Annotated[
        list[str] | None, Option(metavar="TEXT", help="A label that means none; -1 in arrays.")
    ] = None,
    regression: Annotated[
        bool, Option("--regression", help="The labels are real values, not classes.")
    ] = False,
    model: Annotated[str | None, Option(help="A Hugging Face model; or pixels, or ngrams.")] = None,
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
    from cure_torch._app.inputs.from_table import TableOptions, from_table
    from cure_torch._tables.files import arrays
    from cure_torch._tables.files.formats import check_is_table, read_table

    check_is_table("the output", output, arrays.SUFFIXES)
    if not source.is_dir():
        check_is_table("SRC, unless it is a folder,", source, arrays.READABLE)
    staging.check_vacant(output, overwrite)
    column, markers = label_column or "label", unlabelled or []
    if source.is_dir():
        from cure_torch._app.inputs.from_folder import from_folder

        data = from_folder(source, labels, column, encoding, model, device, on_terminal())
    elif source.suffix.lower() in arrays.READABLE:
        from cure_torch._app.inputs.from_arrays import from_arrays

        markers = markers or ([] if regression else ["-1"])
        data = from_arrays(source, labels, features_key, label_column, markers)
    elif labels is not None:
        raise ValueError("--labels is for arrays and image folders; a table holds its own")
    else:
        options = TableOptions(
            column, ignore or [], markers, regression, decimal, scale, model, device
        )
        data = from_table(read_table(source, column, encoding), options)
    for note in data.notes:
        tell(note)

    from cure_torch._app.inputs import solve

    graph = solve.graph_of(data, neighbors, metric, device, seed)
    find = solve.values if regression else solve.classes
    result = find(data, graph, method, suggest, seed)
    staging.write(output, data.encode(result, output))
    _report(data, result, output, as_json)
    return 1 if data.failures else 0


def _report(data: "LabelInput", result: dict[str, Any], output: Path, as_json: bool) -> None:
    for failure in data.failures:
        tell(f"failed: {failure}")
    rows, given = len(data.labels), int(data.given().sum())
    unreached = int((~result["reached"]).sum())
    if given == rows:
        tell("warning: every row has a label already; if one means none, name it in --unlabelled")
    summary: dict[str, Any] = {"output": str(output), "rows": rows, "given": given}
    summary |= {"unreached": unreached, "failed": data.failures}
    summary["columns"] = {reading.name: reading.kind for reading in data.readings}

    text = f"Labelled {rows - given - unreached} rows from {given} given ones"
    if "classes" in result:
        summary |= {key: result[key].tolist() for key in ("classes", "suspect")}
        text += f", in {len(result['classes'])} classes"
    text += f"; wrote {output}"
    if suspects := summary.get("suspect"):
        text += f"\n{len(suspects)} given labels are suspect, most of all {data.name(suspects[:5])}"
    show(as_json, summary, text)
