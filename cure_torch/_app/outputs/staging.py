"""Writes files in a hidden folder, and then publishes them together or not at all."""

import errno
import filecmp
import hashlib
import os
import re
import shutil
import stat
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cure_torch._app.outputs.locks import locking

PARTIAL = ".cure-partial"

_FULL_DISK_BYTES = 1 << 16  # With less room than this, a failure is put down to the disk.


@contextmanager
def staging(path: Path, batch: str | None = None) -> Iterator[Path]:
    """Yield where to write a file and its companions: in a hidden folder beside `path`.

    After an error nothing is left, not even the folders that were made for it.

    batch: The name of the batch that clears up if this process is killed. Without one, the next
        run that writes the same file does.
    """
    owner = batch or short_name(path.name)
    if not batch:
        _clear_abandoned(path.parent.glob(f".{owner}-*{PARTIAL}"))
    folder = path.with_name(f".{owner}-{uuid.uuid4().hex}{PARTIAL}")
    new_folders = [parent for parent in path.parents if not parent.exists()]
    try:
        _make(folder)
        with locking(folder):
            yield folder / path.name
            for file in filter(Path.is_file, folder.rglob("*")):
                with file.open("r+b") as opened:
                    os.fsync(opened.fileno())
    except BaseException as error:
        # Many libraries report a full disk as some other failure.
        is_full = isinstance(error, Exception) and _is_full(folder)
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            for new in new_folders:
                new.rmdir()
        if is_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path)) from None
        if isinstance(error, OSError) and error.errno and _is_about(folder, error):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def publish(
    staged: Sequence[Path], may_replace: Callable[[Path], bool], obsolete: Iterable[Path] = ()
) -> None:
    """Move staged files and their companions into place. The last of them appears last.

    If one cannot be moved, all is put back as it was.

    may_replace: Says whether a file that is in the way may be replaced.
    obsolete: Files to remove, since they describe an earlier output.
    """
    companions = [file for main in staged for file in main.parent.iterdir() if file != main]
    moves = [(file, file.parent.with_name(file.name)) for file in (*companions, *staged)]
    try:
        for file, target in moves:
            if os.path.exists(target) and not (may_replace(target) or _are_equal(file, target)):
                reason = "It appeared while this run was working. Pass --overwrite to replace it."
                raise FileExistsError(errno.EEXIST, reason, str(target))
        with ExitStack() as undo:
            for number, (file, target) in enumerate(moves, start=1):
                _inherit_permissions(file, target)
                _move(file, target, undo, is_last=number == len(moves))
            undo.pop_all()
        for path in obsolete:
            path.unlink()
    finally:
        for main in staged:
            shutil.rmtree(main.parent, ignore_errors=True)


@contextmanager
def writing(paths: Sequence[Path], overwrite: bool) -> Iterator[list[Path]]:
    """Yield where to write some files, and publish them together if that succeeds."""
    with ExitStack() as stack:
        staged = [stack.enter_context(staging(path)) for path in paths]
        yield staged
    publish(staged, may_replace=lambda _: overwrite)


def write(path: Path, content: bytes) -> None:
    """Write a file of our own, such as a report, over any earlier one."""
    with writing([path], overwrite=True) as (staged,):
        staged.write_bytes(content)


@contextmanager
def written_unless_failing(path: Path, content: bytes) -> Iterator[None]:
    """Write a file that the block needs, and put back what was there if the block fails."""
    earlier = path.read_bytes() if path.is_file() else None
    write(path, content)
    try:
        yield
    except BaseException:
        if earlier is None:
            path.unlink()
        else:
            write(path, earlier)
        raise


def short_name(path: "str | os.PathLike[str]") -> str:
    """Return a short name that stands for a path, as the owner of staged files."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:8]


def clear_staged(folder: Path, batch: str) -> None:
    """Remove the staged files that a batch left below a folder, and any that have no owner."""
    for partial in list(folder.rglob(f".*{PARTIAL}")):
        if not re.match(rf"\.({batch}-)?[0-9a-f]{{32}}\.", partial.name):
            continue
        if partial.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
        else:
            partial.unlink(missing_ok=True)


def _clear_abandoned(folders: Iterable[Path]) -> None:
    with suppress(OSError):  # Another run may be clearing them too.
        for folder in list(folders):
            with locking(folder) as is_abandoned:
                if is_abandoned:
                    shutil.rmtree(folder)


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True)
    except FileNotFoundError:  # Another job has failed, and removed the parent that it had made.
        folder.mkdir(parents=True)


def _is_full(folder: Path) -> bool:
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return False
    return usage.total > 0 and usage.free < _FULL_DISK_BYTES  # Some mounts report no sizes at all.


def _is_about(folder: Path, error: OSError) -> bool:
    """Return whether an error is about the staged output, and not about an input."""
    names = [str(name) for name in (error.filename, error.filename2) if name]
    return not names or any(folder.name in name for name in names)


def _are_equal(file: Path, other: Path) -> bool:
    return file.is_file() and filecmp.cmp(file, other, shallow=False)


def _move(file: Path, target: Path, undo: ExitStack, is_last: bool) -> None:
    """Move a file or a store into place, and add to `undo` what restores the one before it."""
    old = file.with_name(f".{short_name(file.name)}.old")
    if file.is_dir() and target.is_dir():  # A store cannot be renamed over another.
        target.rename(old)
    elif target.is_file() and not is_last:
        try:
            old.hardlink_to(target)
        except OSError:
            shutil.copy2(target, old)
    if old.exists():
        undo.callback(old.replace, target)
    file.replace(target)
    undo.callback(target.replace, file)


def _inherit_permissions(new: Path, old: Path) -> None:
    """Give a file the mode of the one that it replaces, and its group and owner if we may."""
    with suppress(OSError, AttributeError):  # It may not exist, and Windows has no owners.
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        os.chown(new, -1, status.st_gid)
        os.chown(new, status.st_uid, -1)
