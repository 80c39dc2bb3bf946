"""The one place that sets how kernels are compiled.

Kernels are compiled without Numba's runtime. They cannot allocate, which the compiler enforces,
and arrays pass between them with no atomic reference counts for threads to contend on.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from fastdsm_kernels.cache import KernelCache
from fastdsm_kernels.compiler import KernelCompiler, PartCompiler

Array: TypeAlias = NDArray[Any]
# A cast inside kernels. A constant that went through it is no literal to Numba, which would
# compile a function anew for each literal that it is passed.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": PartCompiler}


def kernel(function: F) -> F:
    """Compile an entry point that Python calls, and cache it on disk where that is possible."""
    compiled = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # No cache folder is writable.
        compiled._cache = KernelCache(function)
    return compiled


def step(function: F) -> F:
    """Compile a part of a kernel. Python cannot call it."""
    return numba.njit(forceinline=False, **_INTERNAL)(function)  # Else it would take its caller's.


def inline(function: F) -> F:
    """As ``step``, for a part that is small or has one caller."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def summing(function: F) -> F:
    """As ``inline``, but sums may be reordered so that they vectorise. NaN and inf still work."""
    return numba.njit(forceinline=True, **_INTERNAL | {"fastmath": {"reassoc", "nsz"}})(function)


def in_python(part: F) -> F:
    """A part of a kernel, uncompiled, for a Python caller. It must call no other part."""
    return part.py_func  # type: ignore[attr-defined]
