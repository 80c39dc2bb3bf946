"""The few file operations that differ between operating systems."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_AT_FDCWD = -100
_SWAP = 2  # RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. Return False, with nothing changed, where that cannot be."""
    if sys.platform == "win32":
        return False
    libc = ctypes.CDLL(None)
    a, b = os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return libc.renameat2(_AT_FDCWD, a, _AT_FDCWD, b, _SWAP) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(a, b, _SWAP) == 0


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network disks have no fsync.
            raise
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    # On macOS, fsync stops at the drive's own cache. Not every disk there takes the full one.
    if sys.platform != "win32" and (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def link_or_copy(source: Path, twin: Path) -> None:
    """Make ``twin`` the same file as ``source``, or a copy where the disk has no hard links."""
    if source.is_symlink():
        twin.symlink_to(os.readlink(source))
        return
    try:
        os.link(source, twin)
    except OSError:
        shutil.copy2(source, twin)
        flush(twin)


@contextlib.contextmanager
def held(lock: Path) -> Iterator[None]:
    """Create a file that ``is_abandoned`` only once this block ends or this process dies."""
    if sys.platform == "win32":
        with open(lock, "wb"):
            yield
        return
    # The file takes its name only when locked, so that no other writer sees it unlocked.
    with open(lock.with_suffix(".new"), "wb") as file:
        with contextlib.suppress(OSError):  # On a disk without locks, leftovers are never removed.
            fcntl.flock(file, fcntl.LOCK_EX)
            os.rename(file.name, lock)
        yield


def is_abandoned(lock: Path) -> bool:
    """Tell whether ``lock`` exists and nobody holds it."""
    try:
        if sys.platform == "win32":
            lock.unlink()  # Windows refuses this while the file is open.
        else:
            with open(lock, "r+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def error_number(error: BaseException) -> int | None:
    """Return the system's error number, which Polars gives only in its message."""
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno
    found = re.search(r"\(os error (\d+)\)", str(error))
    return int(found[1]) if found else None
