"""The requests that the page makes. An error's answer is JSON with an `error` that says why."""

import json
from collections.abc import Awaitable, Callable
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from cure_torch._app.paint.destination import Folder
from cure_torch._app.paint.document import document
from cure_torch._app.paint.guard import Guard
from cure_torch._app.paint.painting import Painting
from cure_torch._app.paint.session import Session
from cure_torch._app.paint.whole_folder import FolderRun
from cure_torch._core.box import Box
from cure_torch._core.notices import describe

_CARDS = 24  # On one sheet.
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_STATUSES = {PermissionError: 403, FileNotFoundError: 404, LookupError: 404}

_Handler = Callable[[Request, bytes], Response]


def make_app(session: Session, token: str) -> ASGIApp:
    page, image = _Page(session), "/images/{number:int}"
    handlers: list[tuple[str, str, _Handler]] = [
        ("GET", "/", page.document),
        ("GET", "/sheet", page.sheet),
        ("POST", "/warm-up", page.warm_up),
        ("GET", f"{image}/mask", page.mask),
        ("GET", f"{image}/{{side}}", page.picture),
        ("POST", f"{image}/fill", page.fill),
        ("POST", f"{image}/save", page.save),
        ("POST", f"{image}/fill-all", page.fill_all),
        ("GET", "/progress", page.progress),
        ("POST", "/stop", page.stop),
    ]
    routes = [
        Route(path, _endpoint(handler), methods=[method]) for method, path, handler in handlers
    ]
    return Guard(Starlette(routes=routes), token)


class _Page:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._run: FolderRun | None = None

    def document(self, request: Request, body: bytes) -> Response:
        html, policy = document()
        return HTMLResponse(html, headers={"Content-Security-Policy": policy})

    def sheet(self, request: Request, body: bytes) -> Response:
        cards, counts = self._session.sheet(_number(request, "first") or 0, _CARDS)
        answer = {
            "title": self._session.source.name,
            "is_folder": isinstance(self._session.destination, Folder),
            "seed": self._session.options().seed,
            "counts": counts,
            "total": counts.total(),
            "step": _CARDS,
        }
        return _json(answer | {"cards": cards})

    def warm_up(self, request: Request, body: bytes) -> Response:
        self._session.warm_up()
        return _json({})

    def picture(self, request: Request, body: bytes) -> Response:
        number, side = request.path_params["number"], request.path_params["side"]
        if side not in ("before", "after"):
            raise LookupError(f"an image has a before, an after and a mask, but no {side}")
        if "small" in request.query_params:
            return _image(self._session.thumbnail(number, side))
        picture = self._session.before(number) if side == "before" else self._session.after(number)
        return _image(picture.encoded())

    def mask(self, request: Request, body: bytes) -> Response:
        warnings: list[str] = []
        painting = self._session.starting_mask(request.path_params["number"], warnings.append)
        if painting is None:
            return Response(status_code=204)
        return _image(painting.to_png(), painting.box, warnings)

    def fill(self, request: Request, body: bytes) -> Response:
        warnings: list[str] = []
        picture, box = self._session.preview(*self._painted(request, body), warnings.append)
        return _image(picture.encoded(box), box, warnings)

    def save(self, request: Request, body: bytes) -> Response:
        self._check_is_idle()
        return _json(self._session.save(*self._painted(request, body)))

    def fill_all(self, request: Request, body: bytes) -> Response:
        _, painting, seed = self._painted(request, body)
        if not isinstance(folder := self._session.destination, Folder):
            raise ValueError("SRC is one picture and not a folder, so there are no others to fill.")
        self._check_is_idle()
        self._run = FolderRun(folder, painting, self._session.options(seed))
        return self.progress(request, body)

    def progress(self, request: Request, body: bytes) -> Response:
        return _json(self._run.progress() if self._run else {"running": False})

    def stop(self, request: Request, body: bytes) -> Response:
        if self._run:
            self._run.stop()
        return self.progress(request, body)

    def _painted(self, request: Request, body: bytes) -> tuple[int, Painting, int | None]:
        """Return the image's number, its mask, and the seed."""
        number = request.path_params["number"]
        top, left = (_number(request, name) or 0 for name in ("top", "left"))
        return number, self._session.painting(number, body, top, left), _number(request, "seed")

    def _check_is_idle(self) -> None:
        if self._run and self._run.is_running:
            raise ValueError("The folder is being filled. Wait for that to end, or stop it.")


def _endpoint(handler: _Handler) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        try:
            response = await run_in_threadpool(handler, request, await request.body())
        except (ValueError, OSError, LookupError, MemoryError, ClientDisconnect) as error:
            message = describe(error) if isinstance(error, OSError) else str(error)
            response = _json({"error": message}, _STATUSES.get(type(error), 400))
        response.headers.update(_HEADERS)
        return response

    return endpoint


def _number(request: Request, name: str) -> int | None:
    text = request.query_params.get(name)
    if text is not None and not (text.isdecimal() and len(text) < 16):
        raise ValueError(f"{name} must be a whole number from 0 up, got {text[:40]!r}")
    return None if text is None else int(text)


def _json(content: dict[str, Any], status: int = 200) -> Response:
    """Return a JSON response.

    It is ASCII, so a file name that is not valid Unicode cannot break it.
    """
    return Response(json.dumps(content), status, media_type="application/json")


def _image(content: bytes, box: Box | None = None, warnings: list[str] | None = None) -> Response:
    about = {"left": box.left if box else 0, "top": box.top if box else 0}
    headers = {"X-About": json.dumps(about | {"warnings": warnings or []})}
    kind = "png" if content.startswith(b"\x89PNG") else "jpeg"
    return Response(content, headers=headers, media_type=f"image/{kind}")
