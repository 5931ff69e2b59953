"""Runs `cure paint`, and drives its page in Chromium. The tests use this too."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 780}

_PATIENCE = 180_000  # Milliseconds. The very first fill compiles the kernels.


@contextmanager
def serving(*arguments: object) -> Iterator[str]:
    """Yield the URL that the command prints."""
    command = [sys.executable, "-m", "cure_torch", "paint", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


@contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser
        browser.close()


def open_page(browser: Any, url: str, size: dict[str, int] = LAPTOP) -> Any:
    page = browser.new_page(viewport=size)
    page.set_default_timeout(_PATIENCE)
    page.goto(url)
    settle(page)
    return page


def settle(page: Any) -> str:
    """Wait until the page has finished its work, and return what it then says."""
    return str(page.wait_for_selector("#status:not(.busy):not(:empty)").inner_text())


def press(page: Any, *keys: str) -> str:
    for key in keys:
        page.keyboard.press(key)
    return settle(page)


def drag(page: Any, *points: tuple[float, float]) -> None:
    """Drag through some x and y, in the picture's pixels."""
    shown = page.locator("#before").bounding_box()
    scale = shown["width"] / page.evaluate("document.getElementById('before').naturalWidth")
    for number, (x, y) in enumerate(points):
        page.mouse.move(shown["x"] + scale * x, shown["y"] + scale * y)
        if number == 0:
            page.mouse.down()
    page.mouse.up()
