"""What happens around the kernels' first compilation."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from fastdsm.solvers.problem import Run


class _Watcher(event.Listener):
    def __init__(self, run: Run) -> None:
        self.run, self.told, self.depth, self.collecting = run, False, 0, False

    def on_start(self, _: event.Event) -> None:
        if not self.told:
            self.told = True
            self.run.report("compiling the kernels (only after installing; under a minute)")
        if not self.depth and gc.isenabled():
            # The compiler makes millions of objects, and searching them costs a fifth of its time.
            self.collecting = True
            gc.disable()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if not self.depth:
            self.resume()

    def resume(self) -> None:
        if self.collecting:
            self.collecting = False
            gc.enable()


@contextmanager
def announcing_compilation(run: Run) -> Iterator[None]:
    """Tell the progress callback if a kernel is not in the cache, and speed up its compilation."""
    watcher = _Watcher(run)
    try:
        with event.install_listener("numba:compile", watcher):
            yield
    finally:
        watcher.resume()
