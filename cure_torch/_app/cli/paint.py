"""The `cure paint` command, which serves a page for painting masks."""

import os
import sys
import webbrowser
from importlib.util import find_spec
from typing import Annotated, Any

import typer
from typer import Option

from cure_torch._app.cli import inpaint
from cure_torch._app.cli.flags import with_option_flags
from cure_torch._app.cli.shared import Config, Json, Overwrite, show, tell
from cure_torch._images.io.registry import is_folder

EXAMPLES = """\
cure paint photo.jpg -o mended.jpg
cure paint photos/ -o mended/ --port 8765 --no-browser
"""

Port = Annotated[
    int,
    Option(
        min=0,
        max=65535,
        metavar="N",
        help="The port to serve the page on. With 0, a free one is chosen.",
    ),
]
NoBrowser = Annotated[
    bool, Option("--no-browser", help="Print the page's URL, but do not open a browser.")
]


@with_option_flags
def paint(
    context: typer.Context,
    source: inpaint.SourcePath,
    output: inpaint.Output,
    port: Port = 0,
    no_browser: NoBrowser = False,
    extension: inpaint.Extension = None,
    std: inpaint.StdPath = None,
    overwrite: Overwrite = False,
    config: Config = None,
    as_json: Json = False,
    mask: inpaint.MaskPath = None,
    ignore_mask: inpaint.IgnorePath = None,
    workers: inpaint.Workers = None,
    scheduler: inpaint.Scheduler = None,
    **flags: Any,
) -> int:
    """Paint masks and review results, on a page in your browser."""
    if not (find_spec("starlette") and find_spec("uvicorn")):
        raise ValueError(
            "cure paint needs Starlette and uvicorn. Install them with the paint extra: pip "
            "install 'cure-torch[paint]'"
        )
    from cure_torch._app.batch.plan import plan_batch, plan_file
    from cure_torch._app.paint.destination import Destination, File, Folder
    from cure_torch._app.paint.server import serve
    from cure_torch._app.paint.session import Session

    options, suffix = inpaint.checked(context, flags, source, output, extension, std, mask)
    if output.resolve() == source.resolve():
        raise ValueError(
            f"{output} is the source, which cure paint never overwrites. Choose another output."
        )
    destination: Destination
    if not is_folder(source):
        job = plan_file(source, mask, output, suffix, options, ignore_mask, std)
        destination = File(job, overwrite)
    elif options.stack:
        raise ValueError("cure paint fills a folder's images one by one. Drop --stack.")
    else:
        plan = plan_batch(source, mask, output, suffix, options, ignore_mask, std)
        execute = inpaint.executor(workers, scheduler)
        destination = Folder(plan, source.resolve(), output.resolve(), overwrite, execute)

    def announce(url: str) -> None:
        show(as_json, {"url": url}, url)
        sys.stdout.flush()
        tell("The page is being served. Press Ctrl-C to stop.")
        if not no_browser and _has_screen():
            webbrowser.open(url)

    serve(Session(source.resolve(), destination, options), port, announce)
    return 0


def _has_screen() -> bool:
    """Return whether there is a display.

    Without one, a text browser would take over the terminal.
    """
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())
