"""Serves the page on loopback, under a token that is new each time."""

import secrets
import socket
from collections.abc import Callable

import uvicorn

from cure_torch._app.paint.routes import make_app
from cure_torch._app.paint.session import Session

_LOOPBACK = "127.0.0.1"


def serve(session: Session, port: int, announce: Callable[[str], None]) -> None:
    """Run until Ctrl-C. `announce` gets the URL once it can be opened. Port 0 is any free one."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise ValueError(
            f"cannot listen on port {port}: {error.strerror}. Choose another with --port."
        ) from None
    with listener:
        token = secrets.token_urlsafe(24)
        config = uvicorn.Config(
            make_app(session, token),
            lifespan="off",
            ws="none",
            log_level="error",
            proxy_headers=False,
            timeout_graceful_shutdown=5,
        )
        announce(f"http://{_LOOPBACK}:{listener.getsockname()[1]}/?token={token}")
        uvicorn.Server(config).run([listener])
