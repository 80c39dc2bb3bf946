"""``fastdsm.solve`` with a client: the fleet goes out to the workers, and its plan comes back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from fastdsm.cluster.connection import check_client
from fastdsm.cluster.crew import Crew
from fastdsm.cluster.pieces import Pieces
from fastdsm.cluster.players import ClusterBackend, Ledger
from fastdsm.cluster.resident import Resident
from fastdsm.cluster.warming import warm_kernels
from fastdsm.errors import InputError
from fastdsm.model.adjustments import playable
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.model.solution import Solution
from fastdsm.solvers.block import AuditResult
from fastdsm.solvers.compilation import announcing_compilation
from fastdsm.solvers.solve import announce, checked_run, run_newton, starting_price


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
    with announcing_compilation(run):
        warm_kernels()
    with Crew(client, run.report) as crew:
        pieces = Pieces(fleet, crew.size)
        ledger = Ledger(pieces.source, slots, limits.get("threads"))
        crew.hold(pieces.count, ledger.recipe)
        run.report("sending the households")
        crew.total(arrived)
        run.report("preparing the households")
        players = ClusterBackend(crew, ledger, pieces.numbering, slots)
        outcome = run_newton(players, slots, run, on_infeasible, start)
        run.report("fetching the schedules")
        findings = {}
        for index, (found, results) in crew.each(hand_over, last=True):
            findings[index] = found
            pieces.put(index, results)
    outcome = players.certified(outcome, findings)
    outcome["effort"] = replace(outcome["effort"], seconds=run.seconds)
    notes = announce(playable(fleet)[1] + outcome.pop("notes"))
    return Solution(market=market, method=method, notes=notes, **pieces.results(), **outcome)


def arrived(resident: Resident) -> int:
    return resident.fleet.households


def hand_over(resident: Resident) -> tuple[AuditResult, dict[str, Any]]:
    results = resident.part.results()
    del results["fleet"]
    return resident.findings, results
