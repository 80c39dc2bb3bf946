"""Solve a fleet that no one machine holds: from its partitions straight into a plan folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from fastdsm.cluster import survey
from fastdsm.cluster.backend import ClusterBackend
from fastdsm.cluster.connection import check_client
from fastdsm.cluster.pool import WorkerPool
from fastdsm.cluster.sources import Partition, checked_partitions
from fastdsm.cluster.state import RecoveryLog
from fastdsm.errors import InputError
from fastdsm.io.atomic import staged_folder
from fastdsm.model import checks
from fastdsm.model.checks import Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.model.solution import Certificate, Effort, Progress, Status
from fastdsm.model.summary import Outline
from fastdsm.plan import reporter
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.solve import announce, checked_run, starting_price


@dataclass(frozen=True, eq=False)
class PlanSummary:
    """What the client knows of a plan that its workers wrote to ``folder``.

    ``price`` and the fleet's ``total_load_kwh`` are per slot. ``shortfalls`` counts the constraints
    that were relaxed, and ``effort`` ends where the writing begins.
    """

    folder: Path
    status: Status
    households: int
    price: Floats
    total_load_kwh: Floats
    total_bill: float
    shortfalls: int
    certificate: Certificate
    effort: Effort
    notes: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


def write_partition(fleet: Fleet, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Store some of a fleet's households as a folder of Parquet files, whole or not at all."""
    from fastdsm.cluster.partition_files import write_fleet

    checks.instance(fleet, Fleet, "fleet")
    write_fleet(fleet, Path(folder), overwrite)


def read_partition(folder: str | os.PathLike[str]) -> Fleet:
    """Return the households in a partition's folder, checked as a worker would check them."""
    return Partition(str(folder), Path(folder)).load()


def solve_partitions(
    partitions: Iterable[str | os.PathLike[str] | Callable[[], Fleet]],
    market: Market,
    folder: str | os.PathLike[str],
    *,
    client: Any,
    overwrite: bool = False,
    threads: int | None = None,
    warm_start: str | os.PathLike[str] | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    on_infeasible: Literal["raise", "relax"] = "raise",
) -> PlanSummary:
    """Solve one game of all the partitions' households, and write its plan.

    Args:
        partitions: Each is a folder as ``write_partition`` makes, or a function of no arguments
            that returns a ``Fleet``, and the same one every time. The workers load them.
        market: That of the whole fleet.
        folder: The plan folder, on a disk that the client and the workers see under one path. It
            appears whole or not at all, with a part for each partition.
        client: A Dask client.
        overwrite: Whether to replace an earlier plan folder.
        warm_start: The folder of an earlier plan, of which only the prices are read.

    The other arguments are those of ``fastdsm.solve``.

    Raises:
        InputError: An argument or a partition is wrong.
        InfeasibleError: Some households cannot meet their constraints.
        ClusterError: The scheduler is gone, or no worker is left.
    """
    from fastdsm.cluster.writing import write_parts
    from fastdsm.io.plan_folder import finish_plan, open_plan, schema

    limits = (threads, tolerance, max_iterations, time_limit, progress)
    run = checked_run("newton", on_infeasible, *limits)
    check_client(client)
    sources = checked_partitions(partitions)
    checks.instance(market, Market, "market")
    if not isinstance(warm_start, str | os.PathLike | None):
        raise InputError(f"warm_start is a {type(warm_start).__name__}; give a plan's folder.")
    earlier = None if warm_start is None else open_plan(warm_start, strict=False).outline
    with staged_folder(folder, kind=schema.KIND, overwrite=overwrite) as staged:
        with closing(WorkerPool(client, run.report)) as pool:
            log = RecoveryLog(lambda index: sources[index].load, market, threads)
            pool.hold(len(sources), log.spec)
            numbering, first = survey.load(pool, sources, staged, run)
            notes, slots = survey.adjustments(pool, numbering.first_rows), first.slots
            nodes, warm = first.nodes, earlier.grid if earlier else None
            setting = GridSetting(nodes, first.slot_hours, slots, warm) if nodes else None
            backend = ClusterBackend(pool, log, numbering, per_slot(market, slots), setting)
            outcome = backend.solve(run, on_infeasible, starting_price(earlier, slots))
            outcome["notes"] = announce(notes + outcome["notes"])
            outcome |= {"slot_hours": first.slot_hours, "market": market, "nodes": nodes}
            outline = Outline(method="newton", **outcome)
            parts = write_parts(backend, staged, outline, run)
        run.report("completing the plan")
        outline = replace(outline, **backend.certified(outcome))
        totals = finish_plan(staged, outline, parts, reporter())
    return PlanSummary(
        folder=Path(folder),
        status=outline.status,
        households=totals.households,
        price=outline.price,
        total_load_kwh=totals.load_kwh,
        total_bill=totals.bill,
        shortfalls=totals.shortfalls + len(outline.overloads()),
        certificate=outline.certificate,
        effort=outline.effort,
        notes=outline.notes,
    )
