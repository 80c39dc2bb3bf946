"""The actor on a worker: it holds some parts of the fleet, and runs functions on them."""

from __future__ import annotations

import functools
import operator
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fastdsm import __version__
from fastdsm.errors import ClusterError, InputError


@dataclass(frozen=True, eq=False)
class Build:
    """Hold ``make()`` as the part with this index."""

    index: int
    make: Callable[[], object]


@dataclass(frozen=True, eq=False)
class Call:
    """Add up ``task(part, *arguments)`` over some parts, in order. ``last`` frees them."""

    task: Callable[..., Any]
    arguments: tuple[Any, ...]
    indices: tuple[int, ...] | range
    last: bool = False


@dataclass(frozen=True, eq=False)
class Reply:
    """Errors travel as values, so that a full disk on a worker is not taken for a broken link."""

    value: Any = None
    error: Exception | None = None


class Shard:
    def __init__(self, version: str) -> None:
        if version != __version__:
            raise RuntimeError(f"it has fastdsm {__version__}, and the client has {version}")
        self._parts: dict[int, object] = {}

    def serve(self, request: Build | Call) -> Reply:
        try:
            if isinstance(request, Build):
                self._parts[request.index] = request.make()
                return Reply()
            take = self._parts.pop if request.last else self._parts.__getitem__
            values = (request.task(take(index), *request.arguments) for index in request.indices)
            return Reply(functools.reduce(operator.add, values))
        except BaseException as error:  # A user's function may call sys.exit, and Polars may panic.
            return Reply(error=_fit_to_send(error))


def _fit_to_send(error: BaseException) -> Exception:
    """Return the error with its type if that survives pickling, and its traceback as a note."""
    try:
        sent = pickle.loads(pickle.dumps(error))
    except Exception:
        sent = None
    if not isinstance(sent, Exception):
        sent = ClusterError(f"A worker raised {type(error).__name__}: {error}")
    if not isinstance(sent, InputError | OSError | MemoryError):
        sent.add_note("On the worker:\n" + "".join(traceback.format_exception(error)).rstrip())
    return sent
