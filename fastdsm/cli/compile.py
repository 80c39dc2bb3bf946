"""``fastdsm compile``."""

from __future__ import annotations

from fastdsm.cli.terminal import Outcome, Terminal


def compile(terminal: Terminal) -> Outcome:
    """Compile every kernel ahead of its first use, for a container image or a cluster's workers."""
    from fastdsm.solvers.compilation import compile_kernels

    seconds = compile_kernels(terminal.progress)
    return Outcome({"compile_seconds": seconds}, f"All kernels are ready, after {seconds:.1f} s")
