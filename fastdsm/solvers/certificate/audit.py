"""The certificate: violation, residual and regret, computed afresh from a plan's arrays."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Floats, frozen
from fastdsm.model.market import Market
from fastdsm.model.solution import Certificate, Schedules
from fastdsm.solvers.block import AuditResult
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.worst_case import ratio_at, row_runs
from fastdsm_kernels.certificate import regret
from fastdsm_kernels.certificate import residuals as audit
from fastdsm_kernels.household.active_set.iteration import EPS


def replanned(homes: Households, schedules: Schedules, error: Floats, price: Floats) -> Households:
    """Let each home of a new block plan again alone, which makes ``examine``'s regret exact."""
    slope = homes.problem.market.price_slope
    homes.answer(np.nan_to_num(price + slope * (error - schedules.load_kwh)), 2 * slope)
    return homes


def examine(
    homes: Households, schedules: Schedules, error: Floats, price: Floats, ratio: Floats
) -> AuditResult:
    """Audit one block's schedules. Regret is bounded with the prices of the homes' last answer."""
    homes.refresh()
    market, batteries, query = homes.problem.market, schedules.batteries, homes.last_query
    assert query is not None
    arrays = (
        schedules.load_kwh,
        error,
        schedules.curtailed_kwh,
        batteries.charge_kwh,
        batteries.discharge_kwh,
        batteries.stored_kwh,
        schedules.generators.output_kwh,
        schedules.flexible_loads.energy_kwh,
        price,
        market.price_slope,
        ratio,
    )
    claim = audit.Claim(*(frozen(np.ascontiguousarray(array, np.float64)) for array in arrays))
    devices, runs, members = homes.devices, row_runs(error.shape), homes.runs(homes.state.homes)
    sums = np.empty((len(runs), audit.MISFIT + 2, price.size))

    # A solve never touches the zeros of a fleet without solar, and reading them would fault in
    # every page. Those of any other plan are checked.
    has_solar = devices.solar.size > 0
    stray = (
        0.0
        if has_solar or homes.state.curtailed is schedules.curtailed_kwh
        else abs(claim.curtailed).max()
    )

    def every_home(i: int, lane: int) -> tuple[float, float, float]:
        rows = np.array([runs[i].start, runs[i].stop])
        passive = homes.passive[slice(*np.searchsorted(homes.passive, rows))]
        limits = audit.audit_slots(devices, claim, rows, sums[i])
        demand = audit.audit_passive(devices.demand, claim, passive, has_solar)
        return float(np.maximum(limits, demand)), 0.0, 0.0

    def active_homes(i: int, lane: int) -> tuple[float, float, float]:
        sheet = homes.scratch[lane].sheet
        return regret.audit_homes(
            devices, claim, homes.state, members[i], query.price, query.weight, sheet
        )

    figures = homes.pool.map(every_home, len(runs), audit.audit_passive)
    figures += homes.pool.map(active_homes, len(members), regret.audit_homes)
    figures.append((stray, 0.0, 0.0))
    if homes.cones is not None:
        figures.append(_examine_cones(homes, schedules, claim))
    slots = np.vstack([sums[:, : audit.MISFIT].sum(axis=0), sums[:, audit.MISFIT].max(axis=0)])
    violation, saving, relative = np.max(figures, axis=0).tolist()
    return AuditResult(len(error), slots, violation, saving, relative, homes.problem.restricted)


def _examine_cones(
    homes: Households, schedules: Schedules, claim: audit.Claim
) -> tuple[float, float, float]:
    assert homes.cones is not None
    load, error = claim.load[homes.cones.rows], claim.error[homes.cones.rows]
    marginal = claim.price + claim.slope * (load + error)
    violation, saving = homes.cones.audit(schedules, marginal, 2 * claim.slope)
    energy = np.maximum(abs(load), audit.SMALL_KWH)
    turnover = (energy * (abs(claim.price) + claim.slope * energy)).sum(axis=1)
    return violation, float(saving.max()), float((saving / turnover).max())


def certificate_of(
    findings: AuditResult, market: Market, price: Floats, ratio: Floats, tolerance: float
) -> Certificate:
    """Judge the findings of the whole fleet.

    The residual is the larger of |δ − c·(P + l)| and |P − L0 − L − S|, with c from the sums that
    the audit took. The audit compared δ using the claimed ``ratio``, so the gap between the two
    ratios is added, times a bound on |P + l|.
    """
    n, sums = findings.households, findings.slots
    level, base = price / market.price_slope, market.base_price / market.price_slope
    norm = sums[audit.NORM]
    misfit = sums[audit.MISFIT] + abs(ratio_at(norm, n, market) - ratio) * np.sqrt(norm)
    residual = np.maximum(misfit, abs(level - base - sums[audit.LOAD] - sums[audit.ERROR]))
    size = abs(level) + abs(base) + np.maximum(sums[audit.SIZE], n * audit.SMALL_KWH)
    return Certificate(
        max_violation_kwh=findings.violation_kwh,
        max_regret=findings.regret,
        max_relative_regret=findings.relative_regret,
        residual_kwh=float(residual.max()),
        relative_residual=float((residual / size).max()),
        # The last bit of a price moves each home by about 2⁻⁵² of the total load.
        tolerance=max(tolerance, 8 * n * EPS),
        restricted=findings.restricted,
    )
