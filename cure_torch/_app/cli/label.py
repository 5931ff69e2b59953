"""The `cure label` command, which spreads a few labels over a data set."""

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
from cure_torch._app.outputs import staging
from cure_torch._app.outputs.paths import claim_files

if TYPE_CHECKING:
    from cure_torch._app.inputs.source import LabelInput


def label(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SRC",
            exists=True,
            help="The data to label: a table, a file of arrays, or a folder of images.",
        ),
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="DEST",
            help="The table or file of arrays to write the labels to.",
        ),
    ],
    label_column: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=(
                "The column or array that holds the given labels. In a table, the default is "
                "'label'."
            ),
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Columns that must not be used as features, separated by commas."
        ),
    ] = None,
    scale: Annotated[
        Literal["auto", "standard", "none"],
        Option(
            metavar="auto|standard|none",
            help=(
                "Whether to standardise a table's numeric columns. auto does so unless they "
                "are all on one scale."
            ),
        ),
    ] = "auto",
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    labels: Annotated[
        Path | None,
        Option(
            exists=True,
            help=(
                "The given labels, if they are not in SRC: a file of arrays, or for images a "
                "table of file names and labels or a folder with a subfolder for each class."
            ),
        ),
    ] = None,
    features_key: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The name of the array that holds the features. By default it is detected.",
        ),
    ] = None,
    unlabelled: Annotated[
        list[str] | None,
        Option(
            metavar="TEXT",
            help=(
                "A label that marks a row as unlabelled, as an empty cell always does. In "
                "arrays the default is -1. Repeat the flag for several."
            ),
        ),
    ] = None,
    regression: Annotated[
        bool, Option("--regression", help="Predict real values instead of classes.")
    ] = False,
    model: Annotated[
        str | None,
        Option(
            help=(
                "The Hugging Face model that turns images or sentences into features. To use no "
                "model, pass pixels for images or ngrams for text."
            )
        ),
    ] = None,
    method: Annotated[
        Literal["auto", "ldmm", "wnll", "wntv", "cure", "wecure"],
        Option(
            metavar="auto|ldmm|wnll|wntv|cure|wecure",
            help="The method. auto blends WeCURE with supervised models; the rest are the paper's.",
        ),
    ] = "auto",
    metric: Annotated[
        Literal["euclidean", "cosine"],
        Option(metavar="euclidean|cosine", help="The distance by which neighbours are found."),
    ] = "euclidean",
    neighbors: Annotated[
        int,
        Option(
            min=1, metavar="N", help="The number of neighbours that each point has in the graph."
        ),
    ] = 20,
    suggest: Annotated[
        int,
        Option(
            min=0,
            metavar="N",
            help="Also rank the N unlabelled rows that are most worth labelling next.",
        ),
    ] = 0,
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
    claim_files(source, output, overwrite, read=labels)
    column, markers = label_column or "label", unlabelled or []
    if source.is_dir():
        from cure_torch._app.inputs.from_folder import from_folder

        data = from_folder(source, labels, column, encoding, model, device, on_terminal())
    elif source.suffix.lower() in arrays.READABLE:
        from cure_torch._app.inputs.from_arrays import from_arrays

        markers = markers or ([] if regression else ["-1"])
        data = from_arrays(source, labels, features_key, label_column, markers)
    elif labels is not None:
        raise ValueError(
            f"--labels is for arrays and image folders. The table {source} must hold its own "
            "labels, in the column that --label-column names."
        )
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
    with staging.writing([output], overwrite) as (staged,):
        data.write(result, staged)
    _report(data, result, output, as_json)
    return 1 if data.failures else 0


def _report(data: "LabelInput", result: dict[str, Any], output: Path, as_json: bool) -> None:
    for failure in data.failures:
        tell(f"failed: {failure}")
    rows, given = len(data.labels), int(data.given().sum())
    unreached = int((~result["reached"]).sum())
    if given == rows:
        tell(
            "warning: Every row has a label already. If one of the labels means 'none', name it "
            "in --unlabelled."
        )
    summary: dict[str, Any] = {"output": str(output), "rows": rows, "given": given}
    summary |= {"unreached": unreached, "failed": data.failures}
    summary["columns"] = {reading.name: reading.kind for reading in data.readings}

    text = f"Labelled {rows - given - unreached} rows from {given} given ones"
    if "classes" in result:
        summary |= {key: result[key].tolist() for key in ("classes", "suspect")}
        text += f", in {len(result['classes'])} classes"
    text += f", and wrote {output}."
    if suspects := summary.get("suspect"):
        text += (
            f"\n{len(suspects)} of the given labels are suspect. The most doubtful: "
            f"{data.name(suspects[:5])}."
        )
    show(as_json, summary, text)
