"""Files appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".cure-partial"


@contextmanager
def staging(path: Path) -> Iterator[Path]:
    """Yield where to write a file and its companions: in a hidden folder beside `path`.

    After an error nothing is left, not even the folders that were made for it.
    """
    folder = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    new_folders = [parent for parent in path.parents if not parent.exists()]
    try:
        _make(folder)
        yield folder / path.name
        for file in folder.iterdir():
            with file.open("r+b") as opened:
                os.fsync(opened.fileno())
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            for new in new_folders:
                new.rmdir()
        if isinstance(error, OSError) and error.errno and _is_ours(error, folder):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True)
    except FileNotFoundError:  # Another job has failed, and removed the parent that it had made.
        folder.mkdir(parents=True)


def _is_ours(error: OSError, folder: Path) -> bool:
    """Whether an error is about the output, and not about an input."""
    names = [str(name) for name in (error.filename, error.filename2) if name]
    return not names or any(folder.name in name for name in names)


def publish(staged: Path) -> None:
    """Move a staged file into place, after its companions."""
    try:
        for file in sorted(staged.parent.iterdir(), key=lambda file: file == staged):
            file.replace(staged.parent.with_name(file.name))
    finally:
        shutil.rmtree(staged.parent, ignore_errors=True)


def write(path: Path, content: bytes) -> None:
    with staging(path) as staged:
        staged.write_bytes(content)
    publish(staged)


def clear_staged(folder: Path) -> None:
    """Remove all that was staged below a folder and never published."""
    for partial in list(folder.rglob(f".*{PARTIAL}")):
        if partial.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
        else:
            partial.unlink(missing_ok=True)


def check_vacant(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name the file to write")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already; pass --overwrite to replace it")
