"""The SHA-256 of every file of a plan, kept in the form that ``sha256sum --check`` reads."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from fastdsm.errors import DamagedPlanError
from fastdsm.io.plan_folder import schema

# No piece of a path starts with a dot, so none can lead out of the folder.
_LINE = re.compile(r"([0-9a-f]{64})  (\w[\w.]*(?:/\w[\w.]*)*)", re.ASCII)
_RESTORE = "Restore the folder from a copy, or make the plan again."


def sha256(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_checksums(folder: Path, hashes: Mapping[str, str]) -> None:
    lines = "".join(f"{hashes[name]}  {name}\n" for name in sorted(hashes))
    (folder / schema.CHECKSUMS).write_bytes(lines.encode())


@dataclass(frozen=True)
class CheckedFiles:
    """The files of a plan folder, each handed out only if it is as it was written."""

    folder: Path
    hashes: dict[str, str]

    @classmethod
    def of(cls, folder: Path) -> CheckedFiles:
        files = cls(folder, {})
        if not (folder / schema.CHECKSUMS).is_file():
            raise files.damaged(f"{schema.CHECKSUMS} is missing")
        text = (folder / schema.CHECKSUMS).read_text("ascii", errors="replace")
        for number, line in enumerate(text.splitlines(), 1):
            if not (found := _LINE.fullmatch(line)):
                raise files.damaged(f"{schema.CHECKSUMS}, line {number}, is no checksum")
            files.hashes[found[2]] = found[1]
        return files

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[BinaryIO]:
        """Yield the very file that was checked, even if the folder is replaced meanwhile."""
        if not (self.folder / name).is_file():
            raise self._refusal([name])
        with open(self.folder / name, "rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != self.hashes.get(name):
                raise self._refusal([name])
            file.seek(0)
            yield file

    def check(self, names: Iterable[str]) -> None:
        if differing := [name for name in names if self._fault(name)]:
            raise self._refusal(differing)

    def damaged(self, fault: str, advice: str = _RESTORE) -> DamagedPlanError:
        return DamagedPlanError(f"{self.folder} is not as fastdsm wrote it: {fault}. {advice}")

    def _fault(self, name: str) -> str | None:
        if not (self.folder / name).is_file():
            return f"{name} is missing"
        if name not in self.hashes:
            return f"{name} has no line in {schema.CHECKSUMS}"
        return f"{name} was changed" if sha256(self.folder / name) != self.hashes[name] else None

    def _refusal(self, known: list[str]) -> DamagedPlanError:
        """Look at every file, so that the advice fits the whole of the damage."""
        names = dict.fromkeys([*known, *self.hashes])
        faults = {name: fault for name in names if (fault := self._fault(name))}
        if not faults:
            return self.damaged(f"{known[0]} changed while it was being read", "Try again.")
        listed = list(faults.values())[:8]
        more = f", and {len(faults) - len(listed):,} more" if len(faults) > len(listed) else ""
        if not faults.keys() <= set(schema.DERIVED):
            return self.damaged(", ".join(listed) + more)
        saved = any(name.endswith(".csv") and (self.folder / name).is_file() for name in faults)
        path = repr(str(self.folder))
        return self.damaged(
            ", ".join(listed),
            ("Saving a CSV file from a spreadsheet changes it, so work on a copy. " * saved)
            + "The schedules and inputs are intact. Move away any edits that you want to keep, "
            f"then repair the folder in Python: fastdsm.Plan.read({path}, strict=False)"
            f".write({path}, overwrite=True)",
        )
