"""The command line. Its modules import the rest of fastdsm late, so that ``--help`` is instant."""

from __future__ import annotations

import atexit
import gc
import io
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with its code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # An id may not fit the encoding.
    atexit.register(gc.freeze)  # Collecting Numba's objects would hold up every exit, Ctrl-C's too.
    try:
        from fastdsm.cli.app import app

        app(arguments, prog_name="fastdsm")
    except KeyboardInterrupt:
        sys.exit(130)
