"""The batch report, which records what was written and from which inputs, so that runs resume.

A row is appended before its output is renamed into place, so even a killed run leaves no output
unrecorded. docs/batches.md describes the format.
"""

import hashlib
import json
import os
from collections import defaultdict
from dataclasses import fields
from pathlib import Path
from typing import Any

from cure_torch._app.batch.job import Job
from cure_torch._app.outputs import staging
from cure_torch._core.options import DEFAULT_MEMORY, RESOURCES, Options
from cure_torch._images.io.opening import check_is_a_file
from cure_torch._images.io.sidecars import sidecars
from cure_torch._images.masks.annotations.annotation import Annotation

NAME = "cure-report.jsonl"
VERSION = 1

# A row names these options always, and the others only where they are not the default.
_ALWAYS_RECORDED = "method quality search settings seed nodata fill_transparent invert_mask dilate"

Row = dict[str, Any]
Stamp = dict[str, Any]


def recorded(options: Options) -> Row:
    """Return the options whose change makes an earlier result out of date, as JSON has them."""
    row = {}
    for option in fields(options):
        value, flag = getattr(options, option.name), option.metadata.get("flag")
        is_named = option.name in _ALWAYS_RECORDED.split() or value != option.default
        if is_named and not (flag and flag.group == RESOURCES):
            row[option.name] = value
    row.pop("std", None)  # It changes no output but its own.
    row["settings"] = options.settings or {}
    nodata = options.nodata_values
    row["nodata"] = nodata if len(nodata) > 1 else nodata[0] if nodata else None
    if options.trusts_values:
        row["trusts_values"] = True
    return dict(json.loads(json.dumps(row)))


def stamp(path: Path) -> Stamp:
    """Return a file's size, modification time and hash, which identify its content."""
    check_is_a_file(path)
    digest = hashlib.sha256()
    for file in _files(path):
        with file.open("rb") as opened:
            hashlib.file_digest(opened, lambda: digest)
    return _status(path) | {"sha256": digest.hexdigest()}


def _files(path: Path) -> list[Path]:
    """Return a file, or all those of a store."""
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def _status(path: Path) -> Stamp:
    statuses = [file.stat() for file in _files(path)]
    latest = max((status.st_mtime_ns for status in statuses), default=0)
    return {"size": sum(status.st_size for status in statuses), "mtime_ns": latest}


def input_stamps(job: Job) -> Row:
    """Return the report's fields that identify a job's inputs."""
    return {
        "source_stamp": stamp(job.source),
        "mask_stamp": job.mask and _mask_stamp(job.mask),
        "ignore_stamp": job.ignore and stamp(job.ignore),
        "sidecar_stamps": {path.name: stamp(path) for path in _sidecars(job).values()},
    }


def _mask_stamp(mask: Path | Annotation) -> Stamp:
    """Return a mask's stamp. That of an annotation covers only this image's shapes."""
    if isinstance(mask, Annotation):
        return {"size": 0, "mtime_ns": 0, "sha256": mask.digest()}
    return stamp(mask)


def _mask_is_unchanged(mask: Path | Annotation | None, known: Stamp | None) -> bool:
    return _mask_stamp(mask) == known if isinstance(mask, Annotation) else unchanged(mask, known)


def _sidecars(job: Job) -> dict[Path, Path]:
    return sidecars(job.source, job.output)


def unchanged(path: Path | None, known: Stamp | None) -> bool:
    """Return whether a file has the recorded content. It is read only if its time has changed."""
    if path is None or known is None:
        return path is None and known is None
    try:
        status = _status(path)
        return status["size"] == known["size"] and (
            status["mtime_ns"] == known["mtime_ns"] or stamp(path)["sha256"] == known["sha256"]
        )
    except (OSError, ValueError):
        return False


def _memory_made_no_difference(row: Row, options: Options) -> bool:
    """Return whether the recorded memory limit gave the result that the current one would.

    A limit below what an image could use cuts it into other tiles. Rows of the first release record
    no limit.

    Old rows do not say.
    """
    memory, limit = row.get("memory"), options.max_memory or DEFAULT_MEMORY
    return not memory or memory["limit"] == limit or memory["needed"] <= min(memory["limit"], limit)


class Report:
    """An output folder's report. `rows` has the latest of each image, by its name."""

    def __init__(self, folder: Path, overwrite: bool) -> None:
        self.path, self._overwrite = folder / NAME, overwrite
        self.rows: dict[str, Row] = {}
        self._written: dict[str, dict[str, list[Stamp]]] = defaultdict(lambda: defaultdict(list))
        content = self.path.read_bytes() if self.path.exists() else b""
        *lines, torn = content.split(b"\n")  # A kill can leave the last line unfinished.
        for line in lines:
            if (row := self._parse(line, overwrite)) is not None:
                self._note(row)
        begins_like_a_row = b'{"version"'.startswith(torn[:10])
        if not begins_like_a_row and not overwrite:
            raise self._foreign()
        if torn:
            staging.write(self.path, content.removesuffix(torn))

    def is_current(self, job: Job, options: Options) -> bool:
        """Return whether a job's output is intact, and was made from these inputs and options."""
        row = self.rows.get(job.name)
        if row is None or row["status"] != "done" or row["output"] != self._relative(job.output):
            return False
        in_place = job.source == job.output
        is_intact = unchanged(job.output, row["written"].get(row["output"])) and (
            in_place or unchanged(job.source, row["source_stamp"])
        )
        if row.get("painted") and not (job.is_painted or self._overwrite):
            return is_intact
        return (
            is_intact
            and row["options"] == recorded(options)
            and _memory_made_no_difference(row, options)
            and (job.std is None or unchanged(job.std, row.get("std_stamp")))
            and _mask_is_unchanged(job.mask, row["mask_stamp"])
            and unchanged(job.ignore, row.get("ignore_stamp"))
            and (in_place or self._sidecars_are_current(job, row))
        )

    def _sidecars_are_current(self, job: Job, row: Row) -> bool:
        if "sidecar_stamps" not in row:
            return True
        stamps, found = row["sidecar_stamps"], _sidecars(job)
        return len(found) == len(stamps) and all(
            copy.exists() and unchanged(path, stamps.get(path.name)) for copy, path in found.items()
        )

    def wrote(self, job: Job, path: Path) -> bool:
        """Return whether a file is one that we wrote for this job."""
        if path == job.std:
            return unchanged(path, self.rows.get(job.name, {}).get("std_stamp"))
        stamps = self._written[job.name][self._relative(path)]
        return any(unchanged(path, known) for known in stamps)

    def append(
        self, job: Job, options: Options, outcome_fields: Row, written: dict[Path, Stamp]
    ) -> None:
        output = self._relative(job.output)
        row = {"version": VERSION, "source": job.name, "output": output}
        row |= {
            "mask": job.mask and os.fspath(job.mask),
            **outcome_fields,
            "options": recorded(options),
        }
        row |= {"painted": True} if job.is_painted else {}
        row["written"] = {self._relative(path): known for path, known in written.items()}
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(row) + "\n")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self._note(row)

    def compact(self) -> None:
        """Rewrite the report with each image's last row, and the stamps of outputs that still
        exist.
        """
        lines = []
        for name, row in sorted(self.rows.items()):
            standing = {
                output: known
                for output, stamps in self._written[name].items()
                for known in stamps
                if unchanged(self.path.parent / output, known)
            }
            # If the last row's file never arrived, an older output must not pass for it.
            expected = row["written"].get(row["output"])
            if row["status"] == "done" and expected and standing.get(row["output"]) != expected:
                row = row | {"status": "failed", "error": "Its output is gone or changed."}
            lines.append(json.dumps(row | {"written": standing}) + "\n")
        staging.write(self.path, "".join(lines).encode())

    def _note(self, row: Row) -> None:
        self.rows[row["source"]] = row
        for output, known in row["written"].items():
            self._written[row["source"]][output].append(known)

    def _relative(self, output: Path) -> str:
        return output.relative_to(self.path.parent).as_posix()

    def _parse(self, line: bytes, overwrite: bool) -> Row | None:
        try:
            row = json.loads(line)
            newer = row["version"] > VERSION
            complete = newer or {"source", "output", "status", "options", "written"} <= row.keys()
        except (ValueError, KeyError, TypeError):
            newer = complete = False
        if newer:
            raise ValueError(
                f"{self.path} has format {row['version']}, which is newer than this version "
                "reads. Please upgrade cure-torch to use it."
            )
        if not complete and line.strip() and not overwrite:
            raise self._foreign()
        return dict(row) if complete else None

    def _foreign(self) -> ValueError:
        return ValueError(
            f"{self.path} is damaged, or is not a report of cure-torch. Pass --overwrite to "
            "replace it."
        )
