"""The flags and the output that all commands have in common."""

import json
import math
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def _apply_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make a config file's options the defaults. A command's own table overrides the top level."""
    if path is None:
        return None
    table = read_toml(path)
    commands = getattr(context.find_root().command, "commands", {})
    given = {key: value for key, value in table.items() if key not in commands}
    given |= table.get(context.info_name or "", {})
    if context.info_name in ("inpaint", "paint"):
        context.obj = given.pop("settings", {})
    flags = {
        flag.removeprefix("--"): parameter.name or ""
        for parameter in context.command.params
        for flag in parameter.opts
        if flag.startswith("--") and flag != "--config"
    }
    if unknown := [key for key in given if key.replace("_", "-") not in flags]:
        raise ValueError(
            f"{path}: {unknown[0]!r} is not one of the options of this command, which are "
            f"{', '.join(flags)}."
        )
    defaults = {flags[key.replace("_", "-")]: value for key, value in given.items()}
    # An option that may repeat can be given one value too.
    for name in (parameter.name for parameter in context.command.params if parameter.multiple):
        if name in defaults and not isinstance(defaults[name], list):
            defaults[name] = [defaults[name]]
    context.default_map = defaults
    return path


Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="Read options from this TOML file. Flags override it.",
        is_eager=True,
        callback=_apply_config,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
DeviceName = Annotated[
    str | None,
    typer.Option(
        help="The device to compute on: cpu, cuda or cuda:N. By default, a GPU if one works."
    ),
]
DecimalMark = Annotated[
    Literal[".", ","] | None,
    typer.Option(
        metavar=".|,", help="The decimal mark of the table's numbers. By default it is detected."
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(help="The encoding of a text table, such as cp1252. By default it is detected."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace output files that exist already.")
]
Seed = Annotated[int, typer.Option(min=0, help="The seed for all random choices.")]


def on_terminal() -> bool:
    return sys.stderr.isatty()


def tell(message: str) -> None:
    """Print a message on standard error."""
    print(f"cure: {message}", file=sys.stderr)


def show(as_json: bool, result: dict[str, Any], text: str) -> None:
    """Print the command's result on standard output, as JSON or as text."""
    print(json.dumps(_strict(result)) if as_json else text)


def _strict(value: Any) -> Any:
    """Return a value with infinity and NaN replaced by None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
