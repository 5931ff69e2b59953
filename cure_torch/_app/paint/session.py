"""A session of the page: it shows the images of SRC, fills them, and reports their status."""

import os
import threading
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cure_torch._app.batch.job import Job
from cure_torch._app.batch.report import Row
from cure_torch._app.batch.work import fill_jobs
from cure_torch._app.paint.destination import Destination
from cure_torch._app.paint.painting import Painting
from cure_torch._app.paint.pictures import Picture, picture_of, read_picture, thumbnail
from cure_torch._core.box import Box
from cure_torch._core.notices import Listener, listening
from cure_torch._core.options import Options

STATUSES = ("failed", "warning", "done", "waiting")  # The order of the sheet.


class Session:
    """The state behind the page. Requests name images by number, so none holds a path.

    options: Those of the command. Its flags for `--mask` apply to that alone.
    """

    def __init__(self, source: Path, destination: Destination, options: Options) -> None:
        self.source, self.destination, self._given = source, destination, options
        self._options = replace(options, invert_mask=False, mask_bits=None, mask_class=())
        self._one_at_a_time = threading.Lock()

    def options(self, seed: int | None = None) -> Options:
        """Return the options for a painted mask."""
        return self._options if seed is None else replace(self._options, seed=seed)

    def job(self, number: int) -> Job:
        if number >= len(self.destination.jobs):
            raise LookupError(f"There is no image number {number}.")
        job = self.destination.jobs[number]
        self._check_may_show(job.source)
        return job

    def sheet(self, first: int, count: int) -> tuple[list[dict[str, Any]], Counter[str]]:
        """Return some cards, with failures and warnings first, and how many have each status."""
        jobs, rows = self.destination.jobs, self.destination.rows()
        statuses = [_status(rows.get(job.name)) for job in jobs]
        order = sorted(range(len(jobs)), key=lambda number: STATUSES.index(statuses[number]))
        cards = []
        for number in order[first : first + count]:
            name, row = jobs[number].name, rows.get(jobs[number].name, {})
            card = {"number": number, "name": name, "status": statuses[number]}
            notes = [row["error"]] if "error" in row else row.get("warnings", [])
            cards.append(card | {"notes": notes, "filled": row.get("filled")})
        return cards, Counter(statuses[number] for number in order)

    def before(self, number: int) -> Picture:
        return read_picture(self.job(number).source, self._options)

    def after(self, number: int) -> Picture:
        return read_picture(self._output(number), self._options, self.before(number).tone)

    def thumbnail(self, number: int, side: str) -> bytes:
        path = self.job(number).source if side == "before" else self._output(number)
        return thumbnail(path, self._options)

    def starting_mask(self, number: int, tell: Listener) -> Painting | None:
        """Return what was painted and saved before, or else what `--mask` marks."""
        job = self.job(number)
        with listening(tell):
            if (saved := self.destination.mask_path(job)).is_file():
                return Painting.from_mask(job.source, self._check_may_show(saved), self._options)
            return Painting.from_mask(job.source, job.mask, self._given) if job.mask else None

    def painting(self, number: int, png: bytes, top: int, left: int) -> Painting:
        return Painting.from_png(png, top, left, self.before(number).pixels.shape[:2])

    def preview(
        self, number: int, painting: Painting, seed: int | None, tell: Listener
    ) -> tuple[Picture, Box]:
        """Fill an image as saving would, and return it with the box in which it has changed."""
        job, before = self.job(number), self.before(number)
        with self._one_at_a_time, TemporaryDirectory() as folder:
            output = Path(folder, job.output.name)
            job = replace(job, mask=painting.as_annotation(), output=output, batch=None, std=None)
            (work,) = fill_jobs([job], self.options(seed), tell)
            after = picture_of(work.preview(), before.tone)
        if after.pixels.shape != before.pixels.shape:
            return after, Box.whole(after.pixels.shape[:2])
        changed = Box.around((after.pixels != before.pixels).reshape(len(after.pixels), -1))
        if changed is None:
            return after, painting.box
        channels = after.pixels.shape[2]
        return after, Box(changed.rows, changed.shrunk(channels).columns)

    def save(self, number: int, painting: Painting, seed: int | None) -> dict[str, Any]:
        with self._one_at_a_time:
            return self.destination.save(self.job(number), painting, self.options(seed))

    def warm_up(self) -> None:
        """Load torch and the kernels while the first strokes are painted."""
        from cure_torch._images.pipeline.inpaint import inpaint

        image = np.random.default_rng(0).integers(256, size=(96, 96, 3), dtype=np.uint8)
        hole_and_stroke = np.pad(np.ones((24, 24), bool), 36) | np.eye(96, k=70, dtype=bool)
        with self._one_at_a_time, listening(lambda _: None):
            inpaint(image, hole_and_stroke, quality="fast", device=self._options.device)

    def _output(self, number: int) -> Path:
        return self._check_may_show(self.job(number).output)

    def _check_may_show(self, path: Path) -> Path:
        real = Path(os.path.realpath(path))
        if not (real.is_relative_to(self.source) or self.destination.holds(real)):
            raise PermissionError(f"{path.name} leads outside SRC and DEST, so it is not shown")
        return path


def _status(row: Row | None) -> str:
    if row is None:
        return "waiting"
    return "failed" if "error" in row else "warning" if row.get("warnings") else "done"
