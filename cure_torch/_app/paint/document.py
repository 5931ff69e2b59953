"""The page as one document, so that a single request with the token brings all of it."""

import base64
import hashlib
from importlib.resources import files

_SCRIPTS = ("api.js", "view.js", "strokes.js", "sheet.js", "editor.js", "input.js", "main.js")


def document() -> tuple[str, str]:
    """Return the HTML, and a content security policy that admits no other script or style."""
    style, script = _read("page.css"), "\n".join(map(_read, _SCRIPTS))
    html = _read("index.html").replace("<style></style>", f"<style>{style}</style>")
    html = html.replace("<script></script>", f'<script type="module">{script}</script>')
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; "
        "img-src 'self' blob: data:; connect-src 'self'; frame-ancestors 'none'; base-uri 'none'"
    )
    return html, policy


def _read(name: str) -> str:
    return (files("cure_torch._app.paint") / "static" / name).read_text("utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
