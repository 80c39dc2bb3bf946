"""Check a plan that came from anywhere: its certificate again, and every figure derived from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastdsm.cores import available_cores
from fastdsm.model.adjustments import of_households
from fastdsm.model.checks import Array, Floats
from fastdsm.model.grid import GridSchedule
from fastdsm.model.grid_overloads import overloads
from fastdsm.model.market import per_slot
from fastdsm.model.physics import breaches
from fastdsm.model.solution import VIOLATION_LIMIT_KWH, Certificate, Solution, Verification
from fastdsm.solvers.block import AuditResult, Totals
from fastdsm.solvers.certificate.audit import examine, replanned
from fastdsm.solvers.certificate.limits import audit_limits, certify, with_limits
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.part import Part
from fastdsm.solvers.threads import ThreadPool
from fastdsm.solvers.worst_case import Tariff, tariff_of, totals_of


@dataclass(frozen=True, eq=False)
class Review:
    """What the check of some of a plan's households found, and their flows on its grid."""

    findings: AuditResult
    problems: tuple[str, ...]
    setting: GridSetting | None
    flow_kwh: Floats

    def __add__(self, other: Review) -> Review:
        findings, problems = self.findings + other.findings, self.problems + other.problems
        return Review(findings, problems, self.setting, self.flow_kwh + other.flow_kwh)


@np.errstate(all="ignore")  # NaN in a damaged plan fails the checks, and needs no warning besides.
def verify_solution(solution: Solution, threads: int | None = None) -> Verification:
    """Check a whole plan. One in parts takes the same three steps, adding up the first two."""
    threads, fleet = threads or available_cores(), solution.fleet
    totals = totals_of(np.ascontiguousarray(solution.load_kwh, np.float64), ThreadPool(threads))
    tariff = claimed_tariff(solution, totals)
    found = review(solution, tariff, threads)
    if fleet.grid is not None and solution.grid is not None:
        due = (
            *of_households(solution.shortfalls),
            *overloads(fleet.grid, solution.grid, fleet.slot_hours),
        )
        if due != tuple(solution.shortfalls):
            problem = "The shortfalls do not list the grid's overloads as they are."
            found = replace(found, problems=(*found.problems, problem))
    return verdict(solution, tariff, found)


def claimed_tariff(solution: Solution, totals: Totals) -> Tariff:
    """Return the terms that the whole fleet's loads imply, at the plan's own price."""
    market = per_slot(solution.market, solution.price.size)
    tariff = tariff_of(totals, market, solution.price)
    return tariff._replace(price=np.array(solution.price, np.float64))


def review(solution: Solution, tariff: Tariff, threads: int) -> Review:
    """Audit the households in ``solution``, which may be one part of a plan."""
    fleet, batteries = solution.fleet, solution.batteries
    closed = batteries.charge_closed, batteries.discharge_closed
    part = Part(fleet, per_slot(solution.market, fleet.slots), threads, solution.shortfalls, closed)
    congestion = part.congestion(solution.grid)
    homes = replanned(part.homes, solution, solution.error_kwh, tariff.price, congestion)
    findings = examine(homes, solution, solution.error_kwh, tariff.price, tariff.ratio, congestion)
    load = np.ascontiguousarray(solution.load_kwh, np.float64)
    _, band, bill = part.bill(load, tariff, solution.grid)
    problems = breaches(part.problem.fleet, solution)
    for name, stored, due in (("band_kwh", solution.band_kwh, band), ("bill", solution.bill, bill)):
        if (wrong := np.nonzero(_differs(stored, due))[0]).size:
            problems.append(f"{name} of household {fleet.id_of(wrong[0])!r} does not fit its load.")
    flow = np.zeros(0) if fleet.grid is None else fleet.grid.flow_kwh(load)
    return Review(findings, tuple(problems), GridSetting.of(fleet), flow)


def verdict(solution: Solution, tariff: Tariff, found: Review) -> Verification:
    """Judge the whole fleet's review. Only the fields of ``solution`` that all share are read."""
    market = per_slot(solution.market, tariff.price.size)
    result = certify(found.findings, market, tariff, solution.certificate.tolerance)
    problems = _failed_figures(result)
    if not np.allclose(solution.multiplier, tariff.multiplier, rtol=1e-7, atol=0):
        problems.append("The multipliers do not fit the loads.")
    if found.setting is not None:
        unpriced = GridSchedule(found.flow_kwh, np.zeros(found.flow_kwh.shape), np.inf)
        schedule = replace(solution.grid or unpriced, flow_kwh=found.flow_kwh)
        limits = audit_limits(
            found.setting, schedule, market, tariff.price, found.findings.households
        )
        problems += limits.problems(result.tolerance)
        problems += _grid_misfits(found.setting, solution.grid, found.flow_kwh)
        result = with_limits(result, limits)
    return Verification(result, (*problems, *found.problems))


def _failed_figures(result: Certificate) -> list[str]:
    problems = []
    if not result.max_violation_kwh <= VIOLATION_LIMIT_KWH:
        problems.append(f"A schedule breaks a constraint by {result.max_violation_kwh:.3g} kWh.")
    if not result.relative_residual <= result.tolerance:
        problems.append(
            f"Price and errors are {result.residual_kwh:.3g} kWh from the loads' worst case."
        )
    if not result.max_relative_regret <= result.tolerance:
        problems.append(f"A household could save {result.max_regret:.3g} by planning again.")
    return problems


def _grid_misfits(setting: GridSetting, stored: GridSchedule | None, flow: Floats) -> list[str]:
    if stored is None:
        return ["The fleet has a grid, and the plan has no flows or prices on it."]
    grid, problems = setting.grid, []
    if (wrong := np.nonzero(~np.isclose(stored.flow_kwh, flow, rtol=1e-9, atol=1e-9))[0]).size:
        problems.append(f"flow_kwh of node {grid.id_of(wrong[0])!r} does not fit its homes' loads.")
    if not stored.overload_price > 0 or grid.overload_price not in (None, stored.overload_price):
        problems.append("The plan's overload_price is not its grid's.")
    return problems


def _differs(stored: Floats, due: Floats) -> Array:
    return ~np.isclose(stored, due, rtol=1e-9, atol=1e-9 * np.median(abs(due)))
