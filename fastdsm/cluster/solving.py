"""``fastdsm.solve`` with a client: the fleet goes out to the workers, and its plan comes back."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import Any

from fastdsm.cluster.backend import ClusterBackend
from fastdsm.cluster.connection import check_client
from fastdsm.cluster.pool import WorkerPool
from fastdsm.cluster.splitting import Split
from fastdsm.cluster.state import PartitionState, RecoveryLog
from fastdsm.errors import InputError
from fastdsm.model.adjustments import playable
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.model.solution import Solution
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.solve import announce, checked_run, starting_price, with_overloads


def cluster_equilibrium(
    client: Any,
    fleet: Fleet,
    market: Market,
    method: str = "newton",
    *,
    warm_start: Solution | None = None,
    on_infeasible: str = "raise",
    options: Any = None,
    **limits: Any,
) -> Solution:
    """As ``equilibrium``, on the workers of ``client``."""
    run = checked_run(method, on_infeasible, **limits)
    if method != "newton" or options is not None:
        given = "options is given" if method == "newton" else f"method is {method!r}"
        raise InputError(
            f"{given}, but a cluster runs only method 'newton', which takes no options. "
            "Use that, or solve on this machine."
        )
    if not isinstance(fleet, Fleet):
        raise InputError(
            f"fleet is a {type(fleet).__name__}; build it with fastdsm.Fleet(...), or give "
            "partitions to fastdsm.cluster.solve_partitions."
        )
    slots, start = per_slot(market, fleet.slots), starting_price(warm_start, fleet.slots)
    check_client(client)
    with closing(WorkerPool(client, run.report)) as pool:
        split = Split(fleet, pool.size)
        log = RecoveryLog(split.loader, slots, limits.get("threads"))
        pool.hold(split.count, log.spec)
        run.report("sending the households")
        pool.total(arrived)
        setting = GridSetting.of(fleet, warm_start.grid if warm_start else None)
        backend = ClusterBackend(pool, log, split.numbering, slots, setting)
        outcome = backend.solve(run, on_infeasible, start)
        run.report("fetching the schedules")
        for index, results in backend.deliver(hand_over):
            split.put(index, results)
    outcome |= backend.certified(outcome)
    outcome["effort"] = replace(outcome["effort"], seconds=run.seconds)
    notes = announce(playable(fleet)[1] + outcome.pop("notes"))
    return with_overloads(
        Solution(market=market, method=method, notes=notes, **split.results(), **outcome)
    )


def arrived(state: PartitionState) -> int:
    return state.fleet.households


def hand_over(state: PartitionState) -> dict[str, Any]:
    return {name: value for name, value in state.part.results().items() if name != "fleet"}
