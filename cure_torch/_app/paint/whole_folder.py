"""Applies one mask to a whole folder in a background thread, and counts its progress."""

import threading
from collections.abc import Generator
from contextlib import closing
from typing import Any

from cure_torch._app.batch.job import Job, Outcome
from cure_torch._app.paint.destination import Folder
from cure_torch._app.paint.painting import Painting
from cure_torch._core.notices import describe
from cure_torch._core.options import Options


class FolderRun:
    """A run over the whole folder, which starts as soon as it is created."""

    def __init__(self, folder: Folder, painting: Painting, options: Options) -> None:
        self._folder, self._must_stop = folder, False
        self._state: dict[str, Any] = {"finished": 0, "total": len(folder.jobs)}
        self._thread = threading.Thread(target=self._run, args=(painting, options), daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def progress(self) -> dict[str, Any]:
        return {"running": self.is_running, "stopped": self._must_stop} | self._state

    def stop(self) -> None:
        """End after the next image."""
        self._must_stop = True

    def _run(self, painting: Painting, options: Options) -> None:
        try:
            summary = self._folder.fill_all(painting, options, self._counted)
            counts = {"done": summary.done, "kept": summary.skipped, "failed": len(summary.failed)}
            self._state |= counts
        except Exception as error:  # A thread has nobody to raise it to.
            self._state["error"] = describe(error)

    def _counted(self, jobs: list[Job], options: Options) -> Generator[Outcome, None, None]:
        self._state["finished"] = self._state["total"] - len(jobs)
        with closing(self._folder.execute(jobs, options)) as outcomes:
            for outcome in outcomes:
                yield outcome
                self._state["finished"] += 1
                if self._must_stop:
                    return
