"""The steps that every method shares: feasibility, burning, the worst case and the certificate."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastdsm.errors import InfeasibleError, InputError, InputWarning, Shortfall
from fastdsm.model import checks
from fastdsm.model.checks import Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.model.solution import Effort, Progress, Solution, Status
from fastdsm.solvers.certificate.audit import certificate_of
from fastdsm.solvers.compilation import announcing_compilation
from fastdsm.solvers.newton.search import Newton
from fastdsm.solvers.part import Backend, Part
from fastdsm.solvers.problem import Problem, Run
from fastdsm.solvers.threads import available_cores
from fastdsm.solvers.worst_case import multiplier, tariff_of

# An interior-point method cannot reach the accuracy of the other two.
TOLERANCES = {"newton": 1e-9, "proximal": 1e-9, "clarabel": 1e-7}


@dataclass
class Search:
    """The work that a method has done so far, over all of its rounds."""

    iterations: int = 0
    passes: float = 0.0
    active_set_iterations: int = 0
    history: dict[str, list[float]] = field(default_factory=dict)


# A method leaves its schedules with the backend, and returns its price and why it stopped.
Method = Callable[[Search], tuple[Floats, Status]]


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
    if not isinstance(fleet, Fleet):
        raise InputError(f"fleet is a {type(fleet).__name__}; build it with fastdsm.Fleet(...).")
    if options is not None and method != "proximal":
        raise InputError(f"options is for method 'proximal', and the method is {method!r}.")
    slots, start = per_slot(market, fleet.slots), starting_price(warm_start, fleet.slots)
    with announcing_compilation(run):
        part = Part(fleet, slots, run.threads)
        if method == "newton":
            outcome = run_newton(part, slots, run, on_infeasible, start)
        else:
            other = _other_method(part, method, run, options)
            outcome = run_method(part, slots, run, on_infeasible, other, exact=True)
    notes = announce(part.notes + outcome.pop("notes"))
    return Solution(market=market, method=method, notes=notes, **part.results(), **outcome)


def prepare(fleet: Fleet, market: Market) -> Problem:
    """Return the game that the methods are given; raise if some household is infeasible."""
    part = Part(fleet, per_slot(market, fleet.slots))
    if part.homes.shortfalls:
        raise InfeasibleError(part.homes.shortfalls)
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


def starting_price(warm_start: Solution | None, slots: int) -> Floats | None:
    """Return an earlier plan's price, or None where it would be no help."""
    if warm_start is None:
        return None
    if not isinstance(warm_start, Solution):
        raise InputError(f"warm_start is a {type(warm_start).__name__}; give an earlier plan.")
    usable = warm_start.price.size == slots and not warm_start.certificate.restricted
    return warm_start.price if usable and np.isfinite(warm_start.price).all() else None


def run_newton(
    backend: Backend, market: Market, run: Run, on_infeasible: str, start: Floats | None = None
) -> dict[str, Any]:
    """As ``run_method``, with Newton's method.

    A warm start that leads to closed directions is dropped. Which ones close can hang on ties, and
    so on where the search began.
    """
    warm = start is not None

    def method(search: Search) -> tuple[Floats, Status]:
        nonlocal start
        newton = Newton(backend, market, run)
        newton.iterations = search.iterations
        start, status = newton.solve(start)
        search.iterations = newton.iterations
        search.passes += newton.passes
        search.active_set_iterations += newton.active_set_iterations
        search.history.setdefault("residual_kwh", []).extend(newton.residuals)
        return start, status

    outcome = run_method(backend, market, run, on_infeasible, method, exact=False)
    if warm and outcome["certificate"].restricted:
        backend.forget()
        return run_newton(backend, market, run, on_infeasible)
    return outcome


def run_method(
    backend: Backend, market: Market, run: Run, on_infeasible: str, method: Method, exact: bool
) -> dict[str, Any]:
    """Run a method to a certified end. Return the fields of a ``Solution`` that no household owns.

    Each round closes at least one more battery direction, so the rounds end.
    """
    search, rounds = Search(), 0
    missed: list[Shortfall] = []
    while True:
        missed += backend.relax()
        if missed and on_infeasible == "raise":
            raise InfeasibleError(missed)
        estimate, stop = method(search)
        if not backend.stop_burning():
            break
        rounds += 1
        run.report("closing battery directions", rounds)
        backend.restrict()
    run.report("certifying", search.iterations)
    tariff = tariff_of(backend.totals(), market, estimate)
    for solved in (exact, True)[: 2 - exact]:  # A bound that fails may be a loose one.
        findings = backend.finish(tariff, solved)
        certificate = certificate_of(findings, market, tariff.price, tariff.ratio, run.tolerance)
        if certificate.passed:
            break
    notes = []
    if missed:
        homes = len({shortfall.household for shortfall in missed})
        notes.append(
            f"{homes:,} household(s) cannot meet their constraints and were planned for the least "
            f"shortfall, {sum(shortfall.kwh for shortfall in missed):.6g} kWh in all."
        )
    if certificate.restricted:
        notes.append(
            "Some batteries would gain by charging and discharging at once, so one direction was "
            "closed in those slots. The certificate is for the game so restricted."
        )
    return {
        "status": Status.CONVERGED if certificate.passed else stop,
        "price": tariff.price,
        "multiplier": multiplier(tariff.ratio, market),
        "certificate": certificate,
        "effort": Effort(
            run.seconds, search.iterations, search.passes, search.active_set_iterations
        ),
        "history": search.history,
        "notes": tuple(notes),
    }


def _other_method(part: Part, name: str, run: Run, options: Any) -> Method:
    def method(search: Search) -> tuple[Floats, Status]:
        if name == "clarabel":
            from fastdsm.solvers.conic import solve_cone

            attempt = solve_cone(part.problem, run)
        else:
            from fastdsm.solvers.proximal import solve_proximal

            attempt = solve_proximal(part.problem, run, options)
        part.homes.adopt(attempt.schedules)
        search.iterations += attempt.iterations
        for key, values in attempt.history.items():
            search.history.setdefault(key, []).extend(values)
        return attempt.price, attempt.stop

    return method


def announce(notes: tuple[str, ...]) -> tuple[str, ...]:
    """Warn of each adjustment, as from the caller of ``fastdsm.solve``."""
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=4)
    return notes
