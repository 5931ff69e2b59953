"""The `cure impute` command, which fills the missing cells of a table file."""

from pathlib import Path
from typing import Annotated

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
from cure_torch._core.progress import progress_bar


def impute(
    source: Annotated[
        Path,
        typer.Argument(metavar="SRC", exists=True, help="The table whose missing cells to fill."),
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="DEST",
            help="The table to write. Its extension sets the format.",
        ),
    ],
    ignore: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMNS",
            help="Columns to leave unchanged and not to learn from, separated by commas.",
        ),
    ] = None,
    nodata: Annotated[
        list[str] | None,
        Option(
            metavar="VALUE",
            help=(
                "A number or a word that means missing. Repeat the flag for several. A marker such "
                "as -9999 is found without it, unless one of the values is nan."
            ),
        ),
    ] = None,
    categorical: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMNS",
            help=(
                "The columns whose numbers are codes, separated by commas. They are filled with "
                "codes that occur. By default they are detected, and '' means that there are none."
            ),
        ),
    ] = None,
    header: Annotated[
        bool | None,
        Option(
            "--header/--no-header",
            help="Whether the first row names the columns. By default, that is detected.",
        ),
    ] = None,
    std: Annotated[
        Path | None,
        Option(
            metavar="DEST",
            help="Also write a table with the standard deviation of each filled number's error.",
        ),
    ] = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    overwrite: Overwrite = False,
    device: DeviceName = None,
    seed: Seed = 0,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Fill the missing cells of a table: CSV, TSV, xlsx, Parquet or JSON Lines."""
    from cure_torch._tables.files.formats import check_is_table, read_table, write_table

    for name, path in (("SRC", source), ("the output", output), ("--std", std)):
        if path:
            check_is_table(name, path)
    claim_files(source, output, overwrite, std=std)
    table = read_table(source, None, encoding, header)

    from cure_torch._app.inputs.gaps import FillOptions, fill_table

    options = FillOptions(ignore or [], nodata or [], categorical, decimal, device, seed)
    with progress_bar("Imputing", 1, on_terminal()) as advance:
        filled = fill_table(table, options, advance)
    for note in filled.notes:
        tell(note)
    with staging.writing([std, output] if std else [output], overwrite) as staged:
        write_table(filled.table, staged[-1], filled.decimal)
        if std:
            write_table(filled.std, staged[0])
    summary = {"output": str(output), "rows": len(table.rows), "filled": filled.counts}
    text = f"Filled {sum(filled.counts.values())} cells in {len(filled.counts)} columns"
    show(as_json, summary, f"{text}, and wrote {output}.")
