"""Check a plan that came from anywhere: its certificate again, and every figure derived from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.market import per_slot
from fastdsm.model.solution import VIOLATION_LIMIT_KWH, Solution, Verification
from fastdsm.solvers.block import AuditResult, Totals
from fastdsm.solvers.certificate.audit import certificate_of, examine, replanned
from fastdsm.solvers.part import Part
from fastdsm.solvers.threads import ThreadPool, available_cores
from fastdsm.solvers.worst_case import bill_homes, multiplier, tariff_of, totals_of
from fastdsm_kernels.market.billing import Tariff


@dataclass(frozen=True, eq=False)
class Review:
    """What the check of some of a plan's households found."""

    findings: AuditResult
    problems: tuple[str, ...]

    def __add__(self, other: Review) -> Review:
        return Review(self.findings + other.findings, self.problems + other.problems)


def verify_solution(solution: Solution, threads: int | None = None) -> Verification:
    """Check a whole plan. One in parts takes the same three steps, adding up the first two."""
    threads = threads or available_cores()
    totals = totals_of(np.ascontiguousarray(solution.load_kwh, np.float64), ThreadPool(threads))
    tariff = claimed_tariff(solution, totals)
    return verdict(solution, tariff, review(solution, tariff, threads))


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
    homes = replanned(part.homes, solution, solution.error_kwh, tariff.price)
    findings = examine(homes, solution, solution.error_kwh, tariff.price, tariff.ratio)
    _, band, bill = bill_homes(np.ascontiguousarray(solution.load_kwh), tariff, homes.pool)
    problems = []
    for name, stored, due in (("band_kwh", solution.band_kwh, band), ("bill", solution.bill, bill)):
        if (wrong := np.nonzero(_differs(stored, due))[0]).size:
            problems.append(f"{name} of household {fleet.id_of(wrong[0])!r} does not fit its load.")
    burning = np.minimum(batteries.charge_kwh, batteries.discharge_kwh) > VIOLATION_LIMIT_KWH
    if burning.any():
        device, slot = np.argwhere(burning)[0]
        problems.append(f"Battery {device} charges and discharges in slot {slot}.")
    return Review(findings, tuple(problems))


def verdict(solution: Solution, tariff: Tariff, found: Review) -> Verification:
    """Judge the whole fleet's review. Only per-slot fields of ``solution`` are read."""
    market = per_slot(solution.market, tariff.price.size)
    tolerance = solution.certificate.tolerance
    result = certificate_of(found.findings, market, tariff.price, tariff.ratio, tolerance)
    problems = []
    if not result.max_violation_kwh <= VIOLATION_LIMIT_KWH:
        problems.append(f"A schedule breaks a constraint by {result.max_violation_kwh:.3g} kWh.")
    if not result.relative_residual <= result.tolerance:
        problems.append(
            f"Price and errors are {result.residual_kwh:.3g} kWh from the loads' worst case."
        )
    if not result.max_relative_regret <= result.tolerance:
        problems.append(f"A household could save {result.max_regret:.3g} by planning again.")
    if not np.allclose(solution.multiplier, multiplier(tariff.ratio, market), rtol=1e-7, atol=0):
        problems.append("The multipliers do not fit the loads.")
    return Verification(result, (*problems, *found.problems))


def _differs(stored: Floats, due: Floats) -> Array:
    return ~np.isclose(stored, due, rtol=1e-9, atol=1e-9 * np.median(abs(due)))
