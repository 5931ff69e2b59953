"""Refuses all requests but the page's own, such as those of other users or other web sites."""

import re
import secrets

from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

MOST_BYTES = 32 << 20  # The PNG of a painted mask is far smaller, even for the largest picture.

# Any port will do, since a tunnel may end at another. A rebound DNS name will not.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)


class Guard:
    """ASGI middleware that checks each request's host, origin, token and size."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Request(scope))
        answer = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self._app
        await answer(scope, receive, send)

    def _refusal(self, request: Request) -> tuple[int, str] | None:
        headers = request.headers
        host, token = headers.get("host", ""), request.query_params.get("token", "")
        if not _LOOPBACK.fullmatch(host):
            return 403, "the Host header must name this machine's loopback address"
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "the Origin header must be that of the page"
        if not secrets.compare_digest(token.encode(errors="replace"), self._token):
            return 403, "the token is wrong or missing: open the URL that cure paint printed"
        # The server holds a body to its stated length, so checking that is enough.
        if "transfer-encoding" in headers:
            return 411, "a request must state its Content-Length"
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return 413, f"a request may hold {MOST_BYTES >> 20} MiB at most"
        return None
