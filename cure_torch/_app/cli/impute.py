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
from cure_torch._core.progress import progress_bar
from cure_torch._images.io import staging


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
    from cure_torch._tables.files.formats import check_is_table, encode_table, read_table

    check_is_table("SRC", source)
    for name, path in (("the output", output), ("--std", std)):
        if path:
            check_is_table(name, path)
            staging.check_vacant(path, overwrite)
    if std and std.resolve() in (output.resolve(), source.resolve()):
        raise ValueError(
            "--std must name a file of its own, which is neither the input nor the output."
        )
    table = read_table(source, None, encoding)

    from cure_torch._app.inputs.gaps import fill_table

    with progress_bar("Imputing", 1, on_terminal()) as advance:
        filled = fill_table(table, ignore or [], decimal, device, seed, advance)
    for note in filled.notes:
        tell(note)
    contents = {output: encode_table(filled.table, output, filled.decimal)}
    if std:
        contents[std] = encode_table(filled.std, std)
    for path, content in contents.items():
        staging.write(path, content)
    summary = {"output": str(output), "rows": len(table.rows), "filled": filled.counts}
    text = f"Filled {sum(filled.counts.values())} cells in {len(filled.counts)} columns"
    show(as_json, summary, f"{text}, and wrote {output}.")
