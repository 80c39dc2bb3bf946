"""The steps that every method shares: feasibility, burning, the worst case and the certificate."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastdsm.cores import available_cores
from fastdsm.errors import InfeasibleError, InputError, InputWarning, Shortfall
from fastdsm.model import checks
from fastdsm.model.adjustments import binding, shortfall_notes
from fastdsm.model.checks import Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import GridSchedule
from fastdsm.model.grid_overloads import OverloadError, describe_overloads, overloads
from fastdsm.model.market import Market, per_slot
from fastdsm.model.solution import Progress, Solution, Status
from fastdsm.model.summary import Outline
from fastdsm.solvers.certificate.limits import certify
from fastdsm.solvers.compilation import announcing_compilation
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.methods import (
    Estimate,
    Method,
    clarabel_method,
    newton_method,
    proximal_method,
)
from fastdsm.solvers.part import Backend, Part
from fastdsm.solvers.problem import Problem, Run
from fastdsm.solvers.tally import Tally
from fastdsm.solvers.worst_case import tariff_of

# An interior-point method cannot reach the accuracy of the other two.
TOLERANCES = {"newton": 1e-9, "proximal": 1e-9, "clarabel": 1e-7}
_RESTRICTED = (
    "Some batteries would gain by charging and discharging at once, so one direction was closed in "
    "those slots. The certificate is for the game so restricted."
)


def equilibrium(
    fleet: Fleet,
    market: Market,
    method: str = "newton",
    *,
    warm_start: Solution | None = None,
    on_infeasible: str = "raise",
    options: Any = None,
    **limits: Any,
) -> Solution:
    """Solve on this machine. ``fastdsm.solve`` documents the arguments."""
    run = checked_run(method, on_infeasible, **limits)
    checks.instance(fleet, Fleet, "fleet")
    if options is not None and method != "proximal":
        raise InputError(f"options is for method 'proximal', and the method is {method!r}.")
    slots, start = per_slot(market, fleet.slots), starting_price(warm_start, fleet.slots)
    setting = GridSetting.of(fleet, None if warm_start is None else warm_start.grid)
    with announcing_compilation(run):
        part = Part(fleet, slots, run.threads)
        if method == "newton":
            outcome = run_newton(part, slots, run, on_infeasible, start, setting)
        else:
            other = (
                clarabel_method(part, run, setting)
                if method == "clarabel"
                else proximal_method(part, run, options)
            )
            outcome = run_method(part, slots, run, on_infeasible, other, setting, exact=True)
    notes = announce(part.notes + outcome.pop("notes"))
    return with_overloads(
        Solution(market=market, method=method, notes=notes, **part.results(), **outcome)
    )


def with_overloads(solution: Solution) -> Solution:
    """List the overloads of the grid after the households' shortfalls."""
    fleet = solution.fleet
    if fleet.grid is None or solution.grid is None:
        return solution
    found = overloads(fleet.grid, solution.grid, fleet.slot_hours)
    return replace(solution, shortfalls=solution.shortfalls + found)


def prepare(fleet: Fleet, market: Market) -> Problem:
    """Return the game that the methods are given; raise if some household is infeasible."""
    part = Part(fleet, per_slot(market, fleet.slots))
    _make_feasible(part, "raise")
    return part.problem


def checked_run(
    method: str,
    on_infeasible: str,
    threads: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Run:
    if not isinstance(method, str) or method not in TOLERANCES:
        raise InputError(f"method is {method!r}; choose from {', '.join(map(repr, TOLERANCES))}.")
    if on_infeasible not in ("raise", "relax"):
        raise InputError(f"on_infeasible is {on_infeasible!r}; choose 'raise' or 'relax'.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; give a function of one argument.")
    tolerance = TOLERANCES[method] if tolerance is None else tolerance
    time_limit = float("inf") if time_limit is None else time_limit
    return Run(
        checks.number(tolerance, "tolerance", checks.Range("above 0, at most 1", 1e-300, 1.0)),
        available_cores() if threads is None else checks.count(threads, "threads"),
        None if max_iterations is None else checks.count(max_iterations, "max_iterations", 0),
        checks.number(time_limit, "time_limit", checks.LIMIT),
        progress,
    )


def starting_price(warm_start: Solution | Outline | None, slots: int) -> Floats | None:
    """Return an earlier plan's price, or None where it would be no help."""
    if warm_start is None:
        return None
    if not isinstance(warm_start, Solution | Outline):
        raise InputError(f"warm_start is a {type(warm_start).__name__}; give an earlier plan.")
    usable = warm_start.price.size == slots and not warm_start.certificate.restricted
    return warm_start.price if usable and np.isfinite(warm_start.price).all() else None


def run_newton(
    backend: Backend,
    market: Market,
    run: Run,
    on_infeasible: str,
    start: Floats | None = None,
    setting: GridSetting | None = None,
) -> dict[str, Any]:
    """As ``run_method``, with Newton's method.

    A warm start that leads to closed directions is dropped. Which ones close can hang on ties, and
    so on where the search began.
    """
    method = newton_method(backend, market, run, start, setting)
    outcome = run_method(backend, market, run, on_infeasible, method, setting, exact=False)
    if start is not None and outcome["certificate"].restricted:
        backend.forget()
        return run_newton(backend, market, run, on_infeasible, None, setting)
    return outcome


def run_method(
    backend: Backend,
    market: Market,
    run: Run,
    on_infeasible: str,
    method: Method,
    setting: GridSetting | None,
    *,
    exact: bool,
) -> dict[str, Any]:
    """Run a method to a certified end. Return the fields of a ``Solution`` that no household owns.

    With ``exact``, regret is solved for at once. Otherwise it is first bounded, which is quicker.
    """
    tally = Tally()
    estimate, missed = _without_burning(backend, run, on_infeasible, method, tally)
    notes, grid = shortfall_notes(missed), None
    if setting is not None and estimate.grid is not None:
        grid = replace(estimate.grid, flow_kwh=backend.survey_grid().flow_kwh)
    run.report("certifying", tally.iterations)
    tariff = tariff_of(backend.totals(), market, estimate.price)
    for solved in (True,) if exact else (False, True):  # A bound that fails may be a loose one.
        findings = backend.finish(tariff, solved, grid)
        certificate = certify(findings, market, tariff, run.tolerance, setting, grid)
        if certificate.passed:
            break
    status = Status.CONVERGED if certificate.passed else estimate.stop
    if setting is not None and grid is not None:  # Prices that were cut short prove no overload.
        allowed = on_infeasible == "relax" or status is Status.TIME_LIMIT
        notes += _overload_notes(setting, grid, allowed=allowed)
    return {
        "status": status,
        "price": tariff.price,
        "multiplier": tariff.multiplier,
        "grid": grid,
        "certificate": certificate,
        "effort": tally.effort(run),
        "history": tally.history,
        "notes": (*notes, _RESTRICTED) if certificate.restricted else tuple(notes),
    }


def _without_burning(
    backend: Backend, run: Run, on_infeasible: str, method: Method, tally: Tally
) -> tuple[Estimate, list[Shortfall]]:
    """Solve until no battery burns energy. Each round closes a direction, so the rounds end."""
    missed, rounds = _make_feasible(backend, on_infeasible), 0
    estimate = method(tally)
    while backend.stop_burning():
        rounds += 1
        run.report("closing battery directions", rounds)
        backend.restrict()
        missed += _make_feasible(backend, on_infeasible)
        estimate = method(tally)
    return estimate, missed


def _make_feasible(backend: Backend, on_infeasible: str) -> list[Shortfall]:
    missed = list(backend.relax())
    if on_infeasible == "raise" and binding(missed):
        raise InfeasibleError(binding(missed))
    return missed


def _overload_notes(setting: GridSetting, schedule: GridSchedule, *, allowed: bool) -> list[str]:
    found = overloads(setting.grid, schedule, setting.slot_hours)
    if found and not allowed:
        raise OverloadError(found)
    return [describe_overloads(found)] if found else []


def announce(notes: tuple[str, ...]) -> tuple[str, ...]:
    """Warn of each adjustment, as from the caller of ``fastdsm.solve``."""
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=4)
    return notes
