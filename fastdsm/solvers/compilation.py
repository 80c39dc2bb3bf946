"""Compile the kernels before their first use, on all cores, and keep that time apart.

Numba compiles under one lock, so the work is shared among processes, which fill its disk cache.
Whatever they leave undone is compiled in this process, when it is first called.
"""

from __future__ import annotations

import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import config, event

from fastdsm.cores import available_cores
from fastdsm.model.solution import Progress
from fastdsm.solvers.problem import Run
from fastdsm_kernels import cache
from fastdsm_kernels.certificate.regret import audit_homes
from fastdsm_kernels.grid.search import summarise
from fastdsm_kernels.household.dispatch import respond
from fastdsm_kernels.market.contraction import closed_form_multiplier
from fastdsm_kernels.market.newton_step import solve_step

STAGE = "compiling the kernels (only after installing; under a minute)"
# The jobs of ``warm_up``, each with the kernel that shows it done. Each dict has a process.
Jobs = list[dict[str, Any]]
_EVERY_SOLVE: Jobs = [{"households": respond}, {"checks": audit_homes}, {"prices": solve_step}]


def compile_kernels(progress: Callable[[Progress], object] | None = None) -> float:
    """Put every kernel in the disk cache, and return the seconds that this took."""
    run = Run(1.0, available_cores(), progress=progress)
    if not cache.is_writable(respond) and not cache.holds(respond):
        raise OSError(f"The kernels cannot be saved: {cache.NO_FOLDER}. Set NUMBA_CACHE_DIR.")
    _fill_cache([*_EVERY_SOLVE, {"paper": closed_form_multiplier}], run)
    compile_grid_kernels(run)
    return run.compile_seconds


def compile_grid_kernels(run: Run) -> None:
    """Put the grid's kernels in the disk cache. They need those of every solve."""
    _fill_cache([{"grid": summarise}], run)


def _fill_cache(wanted: Jobs, run: Run) -> None:
    jobs = [[job for job, kernel in share.items() if not cache.holds(kernel)] for share in wanted]
    jobs = [share for share in jobs if share]
    if not jobs or not cache.is_writable(respond):
        return
    # The first job is as long as all the others, which share a process if cores are short.
    last = min(available_cores(), len(jobs)) - 1
    jobs[last:] = [[job for share in jobs[last:] for job in share]]
    run.report(STAGE)
    started = time.perf_counter()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    if config.CACHE_DIR:
        environment["NUMBA_CACHE_DIR"] = config.CACHE_DIR
    quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with ExitStack() as stack:
        children = []
        for share in jobs:
            line = [sys.executable, "-P", "-m", "fastdsm.solvers.warm_up", *share]
            try:
                children.append(
                    stack.enter_context(subprocess.Popen(line, env=environment, **quiet))
                )
            except OSError:  # No process can be started, so this one will compile.
                break
            stack.callback(children[-1].kill)
        for child in children:
            child.wait()
    run.spent_compiling(time.perf_counter() - started)


class _Watcher(event.Listener):
    """Sees a kernel being compiled in this process."""

    def __init__(self, run: Run) -> None:
        self.run, self.depth, self.started, self.collecting = run, 0, 0.0, False

    def on_start(self, _: event.Event) -> None:
        if not self.depth:
            self.run.report(STAGE)
            self.started, self.collecting = time.perf_counter(), gc.isenabled()
            gc.disable()  # The compiler makes millions of objects, and searching them is slow.
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if not self.depth:
            self.run.spent_compiling(time.perf_counter() - self.started)
            self.resume()

    def resume(self) -> None:
        if self.collecting:
            self.collecting = False
            gc.enable()


@contextmanager
def announcing_compilation(run: Run) -> Iterator[None]:
    """Compile what every solve needs, and tell ``run`` of that and of any later compilation."""
    if config.DISABLE_JIT:
        raise RuntimeError("The kernels run only when compiled; unset NUMBA_DISABLE_JIT.")
    if not cache.is_loaded(respond):
        if not (cache.holds(respond) or cache.is_writable(respond)):
            cache.warn_unsaved(cache.NO_FOLDER)
        _fill_cache(_EVERY_SOLVE, run)
    watcher = _Watcher(run)
    try:
        with event.install_listener("numba:compile", watcher):
            yield
    finally:
        watcher.resume()
