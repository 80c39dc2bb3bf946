"""The certificate: violation, residual and regret, computed afresh from a plan's arrays."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array, Floats, frozen
from fastdsm.model.market import Market
from fastdsm.model.solution import Certificate, Schedules
from fastdsm.solvers.block import AuditResult
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.worst_case import given_error, in_kwh, ratio_at, row_chunks, tie_weight
from fastdsm_kernels.certificate import regret, residuals
from fastdsm_kernels.certificate.residuals import ERROR, FIGURES, LOAD, NORM, OVER, SIZE, UNDER
from fastdsm_kernels.data.workspace import padded
from fastdsm_kernels.tolerances import EPS, SMALL_KWH

# Congestion prices of shape (rows, slots), and each household's row. Row −1 is the last.
Congestion = tuple[Floats, Array]


def replanned(
    homes: Households,
    schedules: Schedules,
    error: Floats,
    price: Floats,
    congestion: Congestion | None = None,
) -> Households:
    """Let each home of a new block plan again alone, which makes ``examine``'s regret exact."""
    slope = homes.problem.market.price_slope
    own_price = price + slope * (error - schedules.load_kwh)
    if congestion is not None:
        own_price += congestion[0][congestion[1]]
    own_price[~np.isfinite(own_price)] = 0.0  # The audit fails such a plan.
    homes.answer(own_price, 2 * slope + homes.problem.tie_weight)
    return homes


def examine(
    homes: Households,
    schedules: Schedules,
    error: Floats,
    price: Floats,
    ratio: Floats,
    congestion: Congestion | None = None,
) -> AuditResult:
    """Audit one block's schedules. Regret is bounded with the prices of the homes' last answer."""
    homes.loads()
    plan = _audit_input(homes, schedules, error, price, ratio, congestion)
    inputs, by_row = homes.engine.inputs, row_chunks(error.shape)
    by_home = homes.engine.chunks(homes.state.homes.size)
    sums = np.empty((len(by_row), FIGURES, price.size))

    # A solve never touches the zeros of a fleet without solar, and reading them would fault in
    # every page. Those of any other plan are checked.
    has_solar = inputs.solar.size > 0
    untouched = has_solar or homes.state.curtailed is schedules.curtailed_kwh
    figures = [(0.0 if untouched else abs(plan.curtailed).max(), 0.0, 0.0)]

    def every_home(i: int, thread: int) -> tuple[float, float, float]:
        rows = by_row[i].start, by_row[i].stop
        passive = homes.passive[slice(*np.searchsorted(homes.passive, rows))]
        limits = residuals.audit_slots(inputs, plan, *rows, sums[i])
        demand = residuals.audit_passive(inputs.demand, plan, passive, has_solar)
        return float(np.maximum(limits, demand)), 0.0, 0.0

    def active_homes(i: int, thread: int) -> tuple[float, float, float]:
        scratch = np.empty((2, padded(price.size)))
        return regret.audit_homes(
            inputs, plan, homes.state, by_home[i].start, by_home[i].stop, scratch
        )

    figures += homes.pool.map(every_home, len(by_row), residuals.audit_passive)
    figures += homes.pool.map(active_homes, len(by_home), regret.audit_homes)
    if homes.cones is not None:
        figures.append(_examine_cones(homes, schedules, plan))
    slots = np.vstack([sums[:, :OVER].sum(axis=0), sums[:, OVER:].max(axis=0)])
    violation, saving, relative = np.max(figures, axis=0).tolist()
    return AuditResult(len(error), slots, violation, saving, relative, homes.problem.restricted)


def _audit_input(
    homes: Households,
    schedules: Schedules,
    error: Floats,
    price: Floats,
    ratio: Floats,
    congestion: Congestion | None,
) -> residuals.AuditInput:
    problem, market = homes.problem, homes.problem.market
    table, rows = congestion or (np.zeros((1, 1)), np.zeros(0, np.int64))
    by_slot = price, market.price_slope, problem.tie_weight, in_kwh(price, market), ratio
    arrays = (
        schedules.load_kwh,
        error,
        schedules.curtailed_kwh,
        *vars(problem.lowering.flows(schedules)).values(),
        *(values[None] for values in by_slot),
        table,
    )
    return residuals.AuditInput._make(
        [
            *(frozen(np.ascontiguousarray(array, np.float64)) for array in arrays),
            frozen(rows.astype(np.int64) % len(table)),
        ]
    )


def _examine_cones(
    homes: Households, schedules: Schedules, plan: residuals.AuditInput
) -> tuple[float, float, float]:
    assert homes.cones is not None
    rows, slope, tie = homes.cones.rows, plan.slope[0], plan.tie_weight[0]
    price = (
        plan.price
        + plan.congestion_price[plan.congestion_row[rows] if plan.congestion_row.size else 0]
    )
    load = plan.load[rows]
    marginal = price + slope * (load + plan.error[rows]) + tie * load
    violation, saving, bus = homes.cones.audit(schedules, marginal, 2 * slope + tie)
    energy = np.maximum(abs(load), SMALL_KWH)
    turnover = (energy * ((abs(price) + abs(bus)) / 2 + (slope + tie) * energy)).sum(axis=1)
    return violation, float(saving.max()), float((saving / turnover).max())


def certificate_of(
    findings: AuditResult, market: Market, price: Floats, ratio: Floats, tolerance: float
) -> Certificate:
    """Judge the findings of the whole fleet.

    The residual is the larger of |δ − c·(P + l)| and |P − L0 − L − S|, with c from the sums that
    the audit took. The audit compared δ using the claimed ``ratio``, so the gap between the two
    ratios is added, times a bound on |P + l|. Where the price is given, it is the gap in δ alone.
    """
    n, sums = findings.households, findings.slots
    level, base = in_kwh(price, market), in_kwh(market.base_price, market)
    norm, given, tie = sums[NORM], given_error(n, market), tie_weight(market, behind_grid=False)
    with np.errstate(invalid="ignore", divide="ignore"):  # A plan that holds NaN or inf just fails.
        misfit = np.maximum(sums[OVER] - given, sums[UNDER] + given) + 0 * sums[ERROR]
        misfit += abs(ratio_at(norm, n, market) - ratio) * np.sqrt(norm)
        imbalance = np.where(
            tie > 0, (price - market.base_price) / tie, level - base - sums[LOAD] - sums[ERROR]
        )
        residual = np.maximum(misfit, abs(imbalance))
        relative = residual / (abs(level) + abs(base) + np.maximum(sums[SIZE], n * SMALL_KWH))
    return Certificate(
        max_violation_kwh=findings.violation_kwh,
        max_regret=findings.regret,
        max_relative_regret=findings.relative_regret,
        residual_kwh=float(residual.max()),
        relative_residual=float(relative.max()),
        # The last bit of a price moves each home by about 2⁻⁵² of the total load.
        tolerance=max(tolerance, 8 * n * EPS),
        restricted=findings.restricted,
    )
