"""Output folders that appear whole or not at all, and never cost a user a file of their own.

A folder is built in a hidden workspace beside its destination, flushed to disk and renamed into
place. Its marker file lists what fastdsm wrote, so that a later overwrite can tell the rest apart.
"""

from __future__ import annotations

import contextlib
import errno
import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from fastdsm.errors import InputError, option
from fastdsm.io import filesystem

# Each kind of folder counts its own formats, from 1. A format changes when an older reader would
# misread it, and not for a new figure in a summary.
_FORMAT_VERSIONS = {"plan": 2, "partition": 2}
MARKER = ".fastdsm.json"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class _Marker:
    """``files`` are fastdsm's to replace. ``editable`` ones, by hash, were handed to the user."""

    kind: str
    files: frozenset[str]
    editable: dict[str, str]


def check_destination(path: str | os.PathLike[str], *, kind: str, overwrite: bool = False) -> None:
    """Raise InputError unless a folder of this kind may be written at ``path``.

    Call it before long work. An empty folder counts as free.
    """
    target = Path(os.path.realpath(path))
    existing = next(folder for folder in target.parents or [target] if os.path.exists(folder))
    if not existing.is_dir():
        raise InputError(f"{path} cannot be made, since {existing} is a file; choose another path.")
    if os.path.lexists(target):
        if not target.is_dir():
            raise InputError(f"{path} is a file; give the name of a new folder.")
        if os.path.ismount(target) or Path.cwd().is_relative_to(target):
            reason = "is a mount point" if os.path.ismount(target) else "holds the working folder"
            raise InputError(
                f"{path} {reason}, so it cannot be replaced in one step; "
                f"give a new folder, such as {Path(path, kind)}."
            )
        _earlier_marker(target, path, kind, overwrite)
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{path} cannot be made, since {existing} is read-only; choose another.")


@contextlib.contextmanager
def staged_folder(
    path: str | os.PathLike[str],
    *,
    kind: str,
    overwrite: bool = False,
    editable: Collection[str] = (),
) -> Iterator[Path]:
    """Yield an empty folder, which becomes ``path`` if the block ends without an exception.

    ``kind`` is a word such as "plan"; only a folder of the same kind is overwritten, and files
    that its user added are kept. ``editable`` names files, by relative POSIX path, that are meant
    to be edited: an overwrite keeps the user's version of those.
    """
    target = Path(os.path.realpath(path))
    check_destination(path, kind=kind, overwrite=overwrite)
    try:
        with _workspace(target) as workspace:
            staged = workspace / "new"
            staged.mkdir()
            yield staged
            _seal(staged, kind, editable)
            # The work may have taken hours, so look at the destination again.
            earlier = _earlier_marker(target, path, kind, overwrite) if target.exists() else None
            if earlier is not None:
                _keep_users_files(target, staged, earlier, editable)
            _publish(staged, target, occupied=earlier is not None)
    except Exception as error:  # Polars reports a full disk under a type of its own.
        code = filesystem.error_number(error)
        if code not in _NO_ROOM:
            raise
        raise OSError(
            code,
            f"{path} was not written ({os.strerror(code)}), and any earlier folder there is "
            "unchanged. Free some space, or choose another disk.",
        ) from error


def format_version(kind: str) -> int:
    """Return the format in which this release writes a kind of folder."""
    return _FORMAT_VERSIONS.get(kind, 1)


def refuse_newer(folder: str | os.PathLike[str], kind: str = "plan") -> None:
    """Raise InputError if the folder says that it has a later format than this release knows.

    ``kind`` serves for a folder that has no marker to name its own.
    """
    known = format_version(str(kind_of(Path(folder)) or kind))
    for name in ("summary.json", "plan.json", MARKER):
        version = _json_object(Path(folder, name)).get("format_version")
        if isinstance(version, int) and version > known:
            raise InputError(
                f"{folder} has format_version {version}, from a newer fastdsm; this release knows "
                f"formats up to {known}. Upgrade with: pip install --upgrade fastdsm"
            )


def a_folder(kind: str) -> str:
    """Name a kind in a message: "a plan folder", "an export folder"."""
    return f"{'an' if str(kind).startswith(tuple('aeiou')) else 'a'} {kind} folder"


def kind_of(folder: Path) -> str | None:
    """Return the kind of output that a folder's marker names, if it has one."""
    return _json_object(folder / MARKER).get("kind")


def _json_object(path: Path) -> dict:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _earlier_marker(
    target: Path, shown: str | os.PathLike[str], kind: str, overwrite: bool
) -> _Marker | None:
    """Return the marker of the folder to replace, None if it is empty, or say why it must stay."""
    if not any(target.iterdir()):
        return None
    content = _json_object(target / MARKER)
    if content:
        refuse_newer(shown)
    try:
        marker = _Marker(content["kind"], frozenset(content["files"]), dict(content["editable"]))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{shown} already exists and fastdsm did not write it (it has no valid {MARKER}), so "
            "it is never overwritten. Choose another folder, or remove this one yourself."
        ) from None
    if marker.kind != kind:
        raise InputError(
            f"{shown} is {a_folder(marker.kind)}, which {a_folder(kind)} never overwrites. "
            "Choose another folder."
        )
    if not overwrite:
        raise InputError(
            f"{shown} already exists. Choose another folder, or replace it with "
            f"{option('overwrite', True)}."
        )
    return marker


@contextlib.contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """Yield a hidden folder beside ``target``, locked for as long as this process uses it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{target.name[:48]}.fastdsm-{_digest(os.fsencode(target.name))[:8]}"
    for other in target.parent.iterdir():
        ours = re.fullmatch(re.escape(prefix) + "[0-9a-f]{8}", other.name)
        if ours and filesystem.is_abandoned(other / "lock"):
            _clear(other, target)
    workspace = target.with_name(prefix + secrets.token_hex(4))
    workspace.mkdir()
    try:
        with filesystem.held(workspace / "lock"):
            yield workspace
    finally:
        _clear(workspace, target)


def _clear(workspace: Path, target: Path) -> None:
    """Remove a workspace, first undoing a replacement that stopped between its two renames."""
    if (workspace / "old").exists() and (workspace / "new").exists():
        if target.exists():
            return  # Something else took the name, and "old" is the only copy of what was there.
        os.rename(workspace / "old", target)
    # The lock goes last, so that the next writer can finish the job after a kill here.
    for folder in (workspace / "old", workspace / "new", workspace):
        shutil.rmtree(folder, ignore_errors=True)


def _seal(staged: Path, kind: str, editable: Collection[str]) -> None:
    names = sorted(p.relative_to(staged).as_posix() for p in staged.rglob("*") if p.is_file())
    marker = {
        "format_version": format_version(kind),
        "kind": kind,
        "files": [name for name in names if name not in editable],
        "editable": {n: _digest((staged / n).read_bytes()) for n in names if n in editable},
    }
    (staged / MARKER).write_text(json.dumps(marker, indent=1) + "\n", "utf-8")
    for name in (*names, MARKER):
        filesystem.flush(staged / name)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _keep_users_files(old: Path, new: Path, marker: _Marker, editable: Collection[str]) -> None:
    """Give ``new`` whatever ``old`` holds that is the user's. ``old`` is left as it is."""
    our_folders = {folder.as_posix() for name in marker.files for folder in Path(name).parents}

    def keep(source: Path) -> None:
        name = source.relative_to(old).as_posix()
        twin = new / name
        if source.is_dir() and not source.is_symlink():
            if name not in our_folders:
                _make_room(twin, source, is_folder=True)
            for child in source.iterdir():
                keep(child)
            if twin.is_dir():
                shutil.copymode(source, twin)
        elif name != MARKER and name not in marker.files:
            if name in editable and twin.is_file():
                if source.is_file() and _digest(source.read_bytes()) == marker.editable.get(name):
                    return
                twin.unlink()
            _make_room(twin, source, is_folder=False)
            filesystem.link_or_copy(source, twin)

    keep(old)


def _make_room(twin: Path, source: Path, *, is_folder: bool) -> None:
    under_a_file = any(folder.is_file() for folder in twin.parents)
    if under_a_file or (os.path.lexists(twin) and not (is_folder and twin.is_dir())):
        raise InputError(
            f"{source} is yours, and the new folder has something of the same name. "
            "Move or rename it, or choose another folder."
        )
    (twin if is_folder else twin.parent).mkdir(parents=True, exist_ok=True)


def _publish(staged: Path, target: Path, *, occupied: bool) -> None:
    if target.exists() and not occupied:
        shutil.copymode(target, staged)
        target.rmdir()
    for folder, _, _ in os.walk(staged):
        filesystem.flush(Path(folder))
    if not occupied:
        os.rename(staged, target)
    elif not filesystem.exchange(staged, target):
        os.rename(target, staged.with_name("old"))
        os.rename(staged, target)
    filesystem.flush(target.parent)
