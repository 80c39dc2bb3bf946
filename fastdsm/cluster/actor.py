"""The actor on a worker: it holds some partitions, and runs functions on them."""

from __future__ import annotations

import functools
import operator
import pickle
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from fastdsm.errors import ClusterError, InputError
from fastdsm.version import __version__


class Build(NamedTuple):
    """Hold ``make()`` as the state of this partition."""

    partition: int
    make: Callable[[], object]


class Call(NamedTuple):
    """Run ``task(state, *arguments)`` on some partitions, or on all that the actor holds.

    The reply is the sum of the values if ``add``, and otherwise their list. ``free`` drops the
    partitions afterwards.
    """

    task: Callable[..., Any]
    arguments: tuple[Any, ...]
    partitions: list[int] | None = None
    add: bool = False
    free: bool = False


class Reply(NamedTuple):
    """Errors travel as values, so that a full disk on a worker is not taken for a broken link."""

    value: Any = None
    error: Exception | None = None


class WorkerActor:
    def __init__(self, version: str) -> None:
        if version != __version__:
            raise RuntimeError(f"it has fastdsm {__version__}, and the client has {version}")
        self._states: dict[int, object] = {}

    def serve(self, request: Build | Call) -> Reply:
        try:
            if isinstance(request, Build):
                self._states[request.partition] = request.make()
                return Reply()
            take = self._states.pop if request.free else self._states.__getitem__
            chosen = request.partitions or sorted(self._states)
            values = (request.task(take(index), *request.arguments) for index in chosen)
            return Reply(functools.reduce(operator.add, values) if request.add else list(values))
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
