"""Recognise Ctrl-C, also where a library swallowed it or turned it into another error."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupts:
    """Python cannot raise out of a C callback, and Numba's compiler runs many of them."""

    def __init__(self) -> None:
        self._swallowed = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Raise KeyboardInterrupt in place of any error that a Ctrl-C led to."""
        earlier_hook = sys.unraisablehook

        def hook(lost: sys.UnraisableHookArgs) -> None:
            if isinstance(lost.exc_value, KeyboardInterrupt):
                self._swallowed = True
            else:
                earlier_hook(lost)

        sys.unraisablehook = hook
        try:
            yield
        except Exception as error:
            if self._swallowed or _caused_by_interrupt(error):
                raise KeyboardInterrupt from error
            raise
        finally:
            sys.unraisablehook = earlier_hook

    def check(self) -> None:
        """Raise a Ctrl-C that was swallowed."""
        if self._swallowed:
            raise KeyboardInterrupt


def _caused_by_interrupt(error: BaseException | None) -> bool:
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False
