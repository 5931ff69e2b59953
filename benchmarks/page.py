"""The page of `cure paint`, timed in Chromium from the user's action to what it shows."""

import io
import json
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image, ImageDraw

from benchmarks.browser import chromium, drag, open_page, press, serving
from benchmarks.harness import Bench, Rows, run_command, timed
from benchmarks.images import load
from cure_torch._app.batch.report import NAME
from cure_torch._app.cli.demo import TOWER

_BATCH = 10_000
_ALL_SHOWN = """() => [...document.querySelectorAll("#cards img")]
    .every((image) => image.complete || image.getBoundingClientRect().top > innerHeight)"""


def stroke(bench: Bench) -> Rows:
    """From the key F to the result, for five strokes of 100 pixels on 12 megapixels."""
    import pillow_heif

    photograph = Image.fromarray(np.array(pillow_heif.open_heif(bench.file("rasters/arrow.heic"))))
    with TemporaryDirectory() as folder, chromium() as browser:
        for name in ("photo.jpg", "photo.png"):
            photograph.save(source := Path(folder, name))
            with serving(source, "-o", Path(folder, "out"), "--device", bench.device) as url:
                page = open_page(browser, url)
                for width in (10, 100):
                    page.fill("#size", str(width))
                    times = []
                    for number in range(6):  # The first warms up.
                        x, y = 500 + 400 * number, 600 + 400 * number
                        drag(page, (x, y), (x + 80, y + 60))
                        times.append(timed(press, page, "f")[1])
                        press(page, "Control+z")
                    yield {"file": name, "brush": width, "seconds": fmean(times[1:])}


def _finished_batch(bench: Bench, folder: Path) -> None:
    """Run one photograph, and repeat its files and its row."""
    source, output = folder / "in", folder / "out"
    source.mkdir()
    Image.fromarray(load(bench, "kodim23")).save(source / "0.jpg")
    run_command("inpaint", str(source), "-o", str(output), "--box", "300,200,60,60")
    row = json.loads((output / NAME).read_text())
    with (output / NAME).open("a") as report:
        for name in (f"{number}.jpg" for number in range(1, _BATCH)):
            for path in (source, output):
                (path / name).hardlink_to(path / "0.jpg")
            written = {name: row["written"]["0.jpg"]}
            print(
                json.dumps(row | {"source": name, "output": name, "written": written}), file=report
            )


def first_sheet(bench: Bench) -> Rows:
    """A batch of 10,000 photographs: the command's start, and then the sheet with its pictures."""
    with TemporaryDirectory() as name, chromium() as browser, ExitStack() as stack:
        _finished_batch(bench, Path(name))
        url, starting = timed(stack.enter_context, serving(f"{name}/in", "-o", f"{name}/out"))
        _, showing = timed(lambda: open_page(browser, url).wait_for_function(_ALL_SHOWN))
        yield {"seconds to the URL": starting, "seconds from there to the sheet": showing}


def _hatching() -> list[tuple[float, float]]:
    """Return the turns of a stroke that goes to and fro inside the tower."""
    outline = Image.new("1", (640, 427))
    ImageDraw.Draw(outline).polygon(TOWER, fill=1)
    rows = ((y, np.flatnonzero(np.array(outline)[y])) for y in range(30, 427, 8))
    return [(float(x), y) for y, inside in rows for x in inside[[0, -1]]]


def page_picture(bench: Bench) -> Rows:
    """The README's picture: a tower is painted over, and then compared with its fill."""
    from sklearn.datasets import load_sample_image

    bench.output.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as folder, chromium() as browser:
        Image.fromarray(load_sample_image("china.jpg")).save(source := Path(folder, "china.png"))
        with serving(source, "-o", Path(folder, "out")) as url:
            page = open_page(browser, url, {"width": 930, "height": 680})
            page.fill("#size", "20")
            drag(page, *TOWER, TOWER[0], *_hatching())
            shots = [page.screenshot()]
            press(page, "f")
            press(page, "c")
            drag(page, (140, 200), (145, 200))
            shots.append(page.screenshot())
    pair = [np.array(Image.open(io.BytesIO(shot)).convert("RGB")) for shot in shots]
    gap = np.full_like(pair[0][:, :12], 255)
    Image.fromarray(np.hstack([pair[0], gap, pair[1]])).save(bench.output / "page.jpg", quality=85)
    yield {"picture": str(bench.output / "page.jpg")}


SECTIONS = (stroke, first_sheet, page_picture)
