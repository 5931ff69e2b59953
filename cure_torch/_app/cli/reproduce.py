"""The `cure reproduce` command, which runs the paper's experiments."""

import importlib
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from cure_torch._app.cli.shared import Config, DeviceName, Json, on_terminal, read_toml, show

_KINDS = ("inpainting", "labels", "continuum")


def reproduce(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="CONFIG",
            exists=True,
            dir_okay=False,
            help="The experiment's config file, such as configs/set12.toml.",
        ),
    ],
    data: Annotated[
        Path, Option(metavar="DIR", envvar="CURE_DATA", help="The folder that holds the data sets.")
    ] = Path("data"),
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="DIR",
            help="The folder for the results. By default results/NAME, after the config file.",
        ),
    ] = None,
    only: Annotated[
        str,
        Option(
            help=(
                "Run only these images, methods or percentages of known pixels, such as "
                "house,wecure,20."
            )
        ),
    ] = "",
    device: DeviceName = None,
    config: Config = None,
    as_json: Json = False,
) -> int:
    """Run one of the paper's experiments, and print our figures beside the published ones.

    If it is stopped, run it again to resume.
    """
    from cure_torch._app.reproduce.experiment import Experiment, markdown, write_csv

    table, output = read_toml(path), output or Path("results") / path.stem
    if table.get("experiment") not in _KINDS:
        raise ValueError(f"{path} must set experiment to one of {', '.join(_KINDS)}")
    experiment = Experiment(table, path, data, output, only.split(","), device, on_terminal())
    try:
        rows = importlib.import_module(f"cure_torch._app.reproduce.{table['experiment']}").run(
            experiment
        )
    except KeyError as error:
        raise ValueError(
            f"{path}: the key or value {error} is missing or unknown. Compare the file with those "
            "in configs/."
        ) from error
    write_csv(output / "summary.csv", rows)
    show(as_json, {"rows": rows, "output": str(output)}, f"{markdown(rows)}\nWrote {output}")
    return 0
