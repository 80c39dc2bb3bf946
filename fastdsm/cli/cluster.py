"""The options that move a solve to a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from fastdsm.cli.options import option
from fastdsm.cli.terminal import Terminal
from fastdsm.errors import InputError

_PANEL = "Cluster (needs the dask extra)"


@dataclass(frozen=True)
class Cluster:
    scheduler: Annotated[
        str | None, option(_PANEL, "Work on this Dask scheduler.", metavar="ADDRESS")
    ] = None
    workers: Annotated[
        int | None, option(_PANEL, "Work on so many local worker processes.", metavar="N")
    ] = None

    @contextmanager
    def client(self, terminal: Terminal) -> Iterator[Any]:
        """Yield a Dask client, or None where no cluster was asked for."""
        if self.scheduler is None and self.workers is None:
            yield None
            return
        if self.scheduler is not None and self.workers is not None:
            raise InputError("--scheduler and --workers each choose a cluster. Pass one of them.")
        from fastdsm.cluster import connect

        terminal.stage("connecting to the cluster")
        with connect(scheduler=self.scheduler, workers=self.workers) as client:
            yield client
