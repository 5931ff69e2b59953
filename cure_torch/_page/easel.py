"""What the page does with the images of SRC: show them, fill them, and say how each has gone."""

import os
import threading
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cure_torch._core.box import Box
from cure_torch._core.notices import Listener, listening
from cure_torch._core.options import Options
from cure_torch._jobs.job import Job
from cure_torch._jobs.work import fill_jobs
from cure_torch._page.destination import Destination
from cure_torch._page.painting import Painting
from cure_torch._page.pictures import Picture, picture_of, read_picture, thumbnail

STATUSES = ("failed", "warning", "done", "waiting")  # The order of the sheet.


class Easel:
    """Images go by their numbers, so no request holds a path.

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
            raise LookupError(f"there is no image number {number}")
        job = self.destination.jobs[number]
        self._check_may_show(job.source)
        return job

    def sheet(self) -> list[dict[str, Any]]:
        """Return a card for each image, with failures and warnings first."""
        rows, cards = self.destination.rows(), []
        for number, job in enumerate(self.destination.jobs):
            row = rows.get(job.name, {})
            notes = [row["error"]] if "error" in row else row.get("warnings", [])
            status = "failed" if "error" in row else "warning" if notes else "done"
            card = {"number": number, "name": job.name, "notes": notes}
            card |= {"status": status if row else "waiting", "filled": row.get("filled")}
            cards.append(card | {"version": row.get("written") and str(hash(str(row["written"])))})
        return sorted(cards, key=lambda card: STATUSES.index(card["status"]))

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
        from cure_torch._pipeline.inpaint import inpaint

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
