"""Writes files atomically, so that each appears whole or not at all."""

import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cure_torch._images.io.registry import is_folder

PARTIAL = ".cure-partial"


@contextmanager
def staging(path: Path, owner: str = "file") -> Iterator[Path]:
    """Yield where to write a file and its companions: in a hidden folder beside `path`.

    After an error nothing is left, not even the folders that were made for it.

    owner: Marks the folder, so that `clear_staged` takes none of another run's.
    """
    folder = path.with_name(f".{owner}-{uuid.uuid4().hex}{PARTIAL}")
    new_folders = [parent for parent in path.parents if not parent.exists()]
    try:
        _make(folder)
        yield folder / path.name
        for file in filter(Path.is_file, folder.rglob("*")):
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
    """Return whether an error is about the output, and not about an input."""
    names = [str(name) for name in (error.filename, error.filename2) if name]
    return not names or any(folder.name in name for name in names)


def publish(staged: Path) -> None:
    """Move a staged file into place, after its companions."""
    try:
        for file in sorted(staged.parent.iterdir(), key=lambda file: file == staged):
            target = staged.parent.with_name(file.name)
            _inherit_permissions(file, target)
            if file.is_dir() and target.is_dir():  # A store cannot be renamed over another.
                target.rename(staged.parent / f".{target.name}.old")
            file.replace(target)
    finally:
        shutil.rmtree(staged.parent, ignore_errors=True)


def _inherit_permissions(new: Path, old: Path) -> None:
    """Give a file the mode of the one that it replaces, and its group and owner if we may."""
    with suppress(OSError, AttributeError):  # It may not exist, and Windows has no owners.
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        os.chown(new, -1, status.st_gid)
        os.chown(new, status.st_uid, -1)


def write(path: Path, content: bytes) -> None:
    with staging(path) as staged:
        staged.write_bytes(content)
    publish(staged)


def clear_staged(folder: Path, owner: str) -> None:
    """Remove the staged files that this owner left below a folder, and any that have no owner."""
    for partial in list(folder.rglob(f".*{PARTIAL}")):
        if not re.match(rf"\.({owner}-)?[0-9a-f]{{32}}\.", partial.name):
            continue
        if partial.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
        else:
            partial.unlink(missing_ok=True)


def check_vacant(path: Path, overwrite: bool) -> None:
    """Raise if a path is a folder, or is a file that may not be replaced."""
    if is_folder(path):
        raise ValueError(f"{path} is a folder. Name the file to write.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already. Pass --overwrite to replace it.")
