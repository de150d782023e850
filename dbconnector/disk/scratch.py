"""Detects a full temporary folder, and makes scratch folders that do not outlive their worker."""

import errno
import fcntl
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dbconnector.errors import ApiError, Problem

_PREFIX = "dbconnector-scratch-"
_LEAST_ROOM = 1024 * 1024


def has_room(folder: str | None = None) -> bool:
    """Returns whether the folder, by default the temporary one, has at least a megabyte free."""
    space = os.statvfs(folder or tempfile.gettempdir())
    # A file system without a limit has no blocks at all.
    return not space.f_blocks or (space.f_bavail if os.geteuid() else space.f_bfree) * space.f_frsize >= _LEAST_ROOM


def is_disk_full(error: BaseException | None) -> bool:
    """Returns whether the error comes from a full disk. Libraries wrap such an error in one of their own."""
    if error is None or isinstance(error, ApiError):
        return False
    if isinstance(error, sqlite3.OperationalError):
        return error.sqlite_errorcode == sqlite3.SQLITE_FULL
    is_out_of_space = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    return is_out_of_space or is_disk_full(error.__context__)


def disk_full() -> ApiError:
    return ApiError(Problem.DISK_FULL, retry_after=30, cause="The temporary folder is full")


class full_disk_as_error:
    """A context that turns a full disk into its ApiError. Every request enters it, and a class costs the least."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is not None and isinstance(error, Exception) and is_disk_full(error):
            raise disk_full() from None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yields a new folder, for a library whose files need names. A lock marks it as in use until it is removed."""
    unlocked = Path(tempfile.mkdtemp(prefix="dbconnector-new-"))
    folder = unlocked.with_name(_PREFIX + unlocked.name.rpartition("-")[2])
    try:
        with _locked(unlocked):
            yield unlocked.rename(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned_folders() -> None:
    """Removes the scratch folders of processes that were killed."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError), _locked(folder):
            shutil.rmtree(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
