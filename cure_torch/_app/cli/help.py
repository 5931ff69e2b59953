"""Lays out `--help` as plain text: each flag on a line, with its explanation below it.

Typer's own tables squeeze whole sentences into a narrow column, and show Python's type names.
"""

import inspect
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup


class PlainHelpCommand(TyperCommand):
    """A command whose flags are listed under their groups' headings."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = [given for given in self.params if given.param_type_name == "argument"]
        formatter.write_usage(ctx.command_path, " ".join([*map(_title, arguments), "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(inspect.cleandoc(self.help or ""))

        groups = defaultdict(list)
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter in arguments else "Options"
            groups[getattr(parameter, "rich_help_panel", None) or usual].append(parameter)
        for heading, parameters in groups.items():
            with formatter.section(heading):
                for parameter in parameters:
                    _write_parameter(parameter, formatter)
        if self.epilog:
            with formatter.section("Examples"):
                for example in self.epilog.splitlines():
                    formatter.write(f"  {example}\n")


class PlainHelpGroup(TyperGroup):
    """The `cure` command itself, which lists its commands with their whole summaries."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write_usage(ctx.command_path, "COMMAND [OPTIONS]")
        formatter.write_paragraph()
        formatter.write_text(self.help or "")
        with formatter.section("Commands"):
            formatter.write_dl(
                [
                    (name, (command.help or "").partition("\n\n")[0])
                    for name, command in self.commands.items()
                ]
            )
        with formatter.section("Options"):
            for parameter in self.get_params(ctx):
                _write_parameter(parameter, formatter)
        formatter.write_paragraph()
        formatter.write_text("Run 'cure COMMAND --help' for the options of a command.")


def _write_parameter(parameter: Any, formatter: Any) -> None:
    text = parameter.help or ""
    if parameter.required and parameter.param_type_name == "option":
        text += " This flag is required."
    elif parameter.default not in (None, "") and not getattr(parameter, "is_flag", False):
        text += f" The default is {parameter.default}."
    formatter.write(f"  {_title(parameter)}\n")
    with formatter.indentation(), formatter.indentation():
        formatter.write_text(text)


def _title(parameter: Any) -> str:
    """Return how a parameter is written on the command line, such as `-o, --output DEST`."""
    placeholder = str(parameter.metavar or parameter.name.upper())
    if parameter.param_type_name == "argument":
        return placeholder
    names = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {placeholder}"
