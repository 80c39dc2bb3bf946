"""How much memory this process can still take."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from fastdsm.errors import InputError, option

# A job's peak once it has read, from its meters, the slots in a day, and the bytes of its readings
LaterBytes = Callable[[int, int, int], int]

# A control group's files of limit and use, and the part of its use that the system can take back
_GROUPS = (
    ("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


@dataclass(frozen=True)
class Room:
    """The bytes that this process holds, and those that it can still take."""

    used: int
    free: int

    @classmethod
    def now(cls) -> Room:
        return cls(used_bytes(), available_bytes())

    def check(self, needed: int, job: str) -> None:
        """Refuse a job before it takes ``needed`` more bytes that are not there."""
        if needed > self.free:
            peak, most = ((size + self.used) / 2**30 for size in (needed, self.free))
            raise InputError(
                f"{job} need about {peak:.2f} GiB of memory, and {most:.2f} GiB is available. Pass "
                f"fewer meters or days, or a larger {option('slot_minutes')}; or give the job "
                "more memory."
            )


def used_bytes() -> int:
    """What this process holds already, where the system says."""
    return 1024 * _field(Path("/proc/self/status"), "VmRSS:")


def available_bytes(root: Path = Path("/")) -> int:
    """The least of the machine's free memory and what is left of a container's limit."""
    free = [2**62]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows does not say.
        free.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if kib := _field(root / "proc/meminfo", "MemAvailable:"):
        free.append(1024 * (kib + _field(root / "proc/meminfo", "SwapFree:")))
    if most := _field(root / "proc/self/limits", "Max address space"):
        free.append(most - 1024 * _field(root / "proc/self/status", "VmSize:"))
    return max(min([*free, *_group_room(root)]), 0)


def _group_room(root: Path) -> Iterator[int]:
    """What is left under the limit of this process's control group, and of each above it."""
    listed = _text(root / "proc/self/cgroup")
    for controller, limit, use, cache in _GROUPS:
        found = re.search(rf"(?m)^\d+:{controller}:/(.*)$", listed)
        own = Path(found[1] if found else "")
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controller / group
            if most := _field(folder / limit):
                cached = sum(_field(folder / "memory.stat", name) for name in cache)
                yield most - _field(folder / use) + cached


def _field(path: Path, name: str = "") -> int:
    """The number after ``name`` at the start of a line; 0 if there is none."""
    found = re.search(rf"(?m)^{name}[ \t]*(\d+)", _text(path))
    return int(found[1]) if found else 0


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
