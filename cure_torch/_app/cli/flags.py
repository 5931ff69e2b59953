"""Makes a command-line flag for each field of `Options`."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer

from cure_torch._core.options import Flag, Options
from cure_torch._images.methods.registry import CHOICES

Command = TypeVar("Command", bound=Callable[..., Any])

_DECLARED = [(field, field.metadata["flag"]) for field in fields(Options) if field.metadata]


def with_option_flags(command: Command) -> Command:
    """Give a command a flag for each option. Their values arrive as its further keywords."""
    signature = inspect.signature(command)
    explicit = [
        parameter
        for parameter in signature.parameters.values()
        if parameter.kind != parameter.VAR_KEYWORD
    ]
    parameters = explicit + [_parameter(field, flag) for field, flag in _DECLARED]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def parse_options(given: dict[str, Any], settings: dict[str, Any] | None) -> Options:
    """Return the options for the keywords that such a command got."""
    values = {}
    for field, flag in _DECLARED:
        value = given[flag.name or field.name]
        if value is not None and value is not False:
            values[field.name] = flag.parse(value)
    return Options(**values, settings=settings or None)


def _parameter(field: Any, flag: Flag) -> inspect.Parameter:
    name = flag.name or field.name
    kind = Literal[CHOICES] if name == "method" else flag.kind or field.type
    default = None if field.default == () else field.default
    option = typer.Option(
        "--" + name.replace("_", "-"),
        help=flag.help,
        metavar="|".join(get_args(kind)) if get_origin(kind) is Literal else flag.metavar,
        min=flag.least,
        rich_help_panel=flag.group,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else default,
        annotation=Annotated[kind, option],
    )
