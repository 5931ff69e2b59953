"""The entry point. It lists the commands, and turns errors into a message and an exit status."""

import atexit
import gc
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import cure_torch
from cure_torch._app.cli import demo, doctor, impute, inpaint, label, paint, reproduce, score
from cure_torch._app.cli.help import PlainHelpCommand, PlainHelpGroup
from cure_torch._app.cli.shared import tell
from cure_torch._core.notices import describe
from cure_torch._core.progress import announce_compiling

_OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = typer.Typer(
    help=(
        "Fill gaps in images, video, measurements and tables, and spread a few labels over "
        "a data set, by curvature regularisation (CURE). Nothing needs training."
    ),
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    cls=PlainHelpGroup,
)


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"cure-torch {cure_torch.__version__}")
        raise typer.Exit


app.command(cls=PlainHelpCommand, epilog=inpaint.EXAMPLES)(inpaint.inpaint)
app.command(cls=PlainHelpCommand, epilog=paint.EXAMPLES)(paint.paint)
for command in (
    demo.demo,
    label.label,
    impute.impute,
    score.score,
    reproduce.reproduce,
    doctor.doctor,
):
    app.command(cls=PlainHelpCommand)(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 when done, 1 if some files failed, 2 for bad usage or input, 130 after Ctrl-C."""
    if arguments is None:
        arguments = sys.argv[1:]
        # Importing torch creates a million long-lived objects. Scanning them for garbage, during
        # the import and again at exit, would take a third of a short command's time.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        # By default this signal ends the process at once, and would leave its staged files behind.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # A file name that the terminal cannot show must not cause an error.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    announce_compiling()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            status = app(list(arguments or ["--help"]), prog_name="cure", standalone_mode=False)
        except (KeyboardInterrupt, typer.Abort):
            status = 130
        except (ValueError, TypeError, OSError, MemoryError) as error:
            tell(f"error: {describe(error)}")
            return 2
        except Exception as error:
            # Typer has moved its usage errors between packages, so we know them by this method.
            if not hasattr(error, "format_message"):
                raise
            tell(f"error: {' '.join(error.format_message().split())}")
            return 2
    if status == 130:
        tell("The run was interrupted.")
    return status or 0
