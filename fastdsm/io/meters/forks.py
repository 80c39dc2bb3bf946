"""Read in a forked process, where Polars would wait for ever for its parent's threads."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from fastdsm.errors import InputError

T = TypeVar("T")

_IMPORTED_BY = os.getpid()
_CHILD = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
try:
    outcome = pickle.load(sys.stdin.buffer)(), None
except Exception as error:
    outcome = None, error
pickle.dump(outcome, sys.stdout.buffer)
"""
_readers: set[int] = set()  # The processes that have read, this one's ancestors included


def unforked(work: Callable[[], T], portable: Callable[[], T] | None) -> T:
    """Do the work here or, after a fork, its ``portable`` form in a fresh interpreter."""
    if os.getpid() == _IMPORTED_BY or (portable is None and _readers <= {os.getpid()}):
        _readers.add(os.getpid())
        return work()
    if portable is None:
        raise InputError(
            "Frames cannot be read in a process that was forked after its parent used Polars. "
            'Pass paths, or start the pool with multiprocessing.get_context("spawn").'
        )
    sent = pickle.dumps(sys.path) + pickle.dumps(portable)
    command = [sys.executable, "-P", "-c", _CHILD]
    answer = subprocess.run(command, input=sent, stdout=subprocess.PIPE, check=True).stdout
    result, error = pickle.loads(answer)
    if error is not None:
        raise error
    return result
