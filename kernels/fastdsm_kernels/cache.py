"""Numba's disk cache, made safe for kernels that call each other across files.

Numba watches only the file that holds a function, so a caller would keep stale code after an edit
to a callee elsewhere. Here a kernel is filed under a digest of its module and of every kernel
module that this imports, directly or not.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, config

_PACKAGE = Path(__file__).parent
NO_FOLDER = "no cache folder can be written"
_IMPORT = re.compile(r"^ *from fastdsm_kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _imports(source: Path) -> list[Path]:
    """Return the kernel files that a file imports from. Kernels use only ``from`` imports."""
    found = []
    for module, names in _IMPORT.findall(source.read_text("utf-8")):
        place = _PACKAGE.joinpath(*module.split(".")[1:])
        found += [place.with_suffix(".py"), place / "__init__.py"]
        found += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [path for path in found if path.is_file()]


@functools.cache
def digest(source: Path) -> str:
    """Return a fingerprint of all the code that the kernels in a file are made of."""
    reached, waiting = {source}, [source]
    while waiting:
        new = set(_imports(waiting.pop())) - reached
        reached |= new
        waiting += new
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(reached))).hexdigest()[:16]


class KernelCache(caching.FunctionCache):
    """A cache that is rebuilt if it cannot be read, and only warns if it cannot be saved.

    Making one raises ``RuntimeError`` where no cache folder is writable.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = digest(Path(function.__code__.co_filename))
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        if config.CACHE_DIR:  # Whatever the install's path, so that an image's cache can be moved
            self._cache_path = str(Path(config.CACHE_DIR, "fastdsm"))
        self._cache_file = caching.IndexDataCacheFile(
            self._cache_path, f"{function.__name__}-{stamp}.{python}", stamp
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise nearly anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            Path(self._cache_path).mkdir(parents=True, exist_ok=True)
            super().save_overload(sig, data)
        except Exception as error:  # A full disk, or a damaged index that cannot be replaced
            warn_unsaved(f"{self._cache_path}: {getattr(error, 'strerror', None) or error}")


def is_loaded(kernel: Any) -> bool:
    """Whether this process has a kernel's code already."""
    return bool(kernel.overloads)


def holds(kernel: Any) -> bool:
    """Whether the disk cache lists code of a kernel for this CPU."""
    try:
        entries = kernel._cache._cache_file._load_index()
    except Exception:  # It has no cache, or a damaged one.
        return False
    return any(machine == kernel.targetctx.codegen().magic_tuple() for _, machine, _ in entries)


def is_writable(kernel: Any) -> bool:
    if not isinstance(kernel._cache, KernelCache):
        return False
    with contextlib.suppress(OSError):
        Path(kernel._cache.cache_path).mkdir(parents=True, exist_ok=True)
    return os.access(kernel._cache.cache_path, os.W_OK)


@functools.cache
def warn_unsaved(reason: str) -> None:
    """Say, once for each reason, that compiled code cannot be kept."""
    warnings.warn(
        f"The compiled kernels cannot be saved ({reason}), so every run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        RuntimeWarning,
        stacklevel=2,
    )
