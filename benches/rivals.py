"""General-purpose solvers, set up to do the job that ``fastdsm.solve`` does, or less of it.

Each function builds its solver untimed and returns a ``Rival``. Calling that solves from a cold
start and returns the loads. Settings are the solver's defaults, with printing off.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fastdsm import Fleet, Market
from fastdsm.model.adjustments import playable
from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.market import per_slot
from fastdsm.solvers.conic.households import HouseholdProgram
from fastdsm.solvers.conic.limits import GridLimits
from fastdsm.solvers.conic.optimum import clarabel_cones
from fastdsm.solvers.conic.program import Constraints, Program, standard_constraints, standard_cost
from fastdsm.solvers.problem import Problem


@dataclass
class Rival:
    """After a call, ``solver_seconds`` holds the time that the solver itself reported."""

    solve: Callable[[], tuple[Floats, float]]
    solver_seconds: float = np.nan

    def __call__(self) -> Floats:
        load_kwh, self.solver_seconds = self.solve()
        return load_kwh


def clarabel_fleet(
    fleet: Fleet, market: Market, error_kwh: Floats, overload_price: float | None = None
) -> Rival:
    """Clarabel on the whole fleet as one sparse QP, with the worst-case errors given."""
    import clarabel

    program, load = _fleet_program(fleet, market, error_kwh, overload_price)
    form = standard_constraints(program)
    P, q = standard_cost(program, form)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = clarabel_cones(form.cones)
    solver = clarabel.DefaultSolver(P.tocsc(), q, form.A.tocsc(), form.b, cones, settings)

    def solve() -> tuple[Floats, float]:
        answer = solver.solve()
        _require(str(answer.status) in ("Solved", "AlmostSolved"), "Clarabel", answer.status)
        return _whole(form, answer.x)[load], answer.solve_time

    return Rival(solve)


def piqp_fleet(fleet: Fleet, market: Market, error_kwh: Floats) -> Rival:
    """PIQP's sparse solver on the same QP, with the bounds passed as bounds."""
    import piqp

    program, load = _fleet_program(fleet, market, error_kwh)
    form = standard_constraints(program)
    P, q = standard_cost(program, form)
    equal = np.arange(form.equalities)
    unequal = form.equalities + np.flatnonzero(form.origin[form.equalities :] >= 0)
    solver = piqp.SparseSolver()
    solver.settings.compute_timings = True
    solver.setup(
        sparse.csc_matrix(P),
        q,
        A=sparse.csc_matrix(form.A[equal]),
        b=form.b[equal],
        G=sparse.csc_matrix(form.A[unequal]),
        h_u=form.b[unequal],
        x_l=program.lower[form.free],
        x_u=program.upper[form.free],
    )

    def solve() -> tuple[Floats, float]:
        status = solver.solve()
        _require(status == piqp.PIQP_SOLVED, "PIQP", status)
        return _whole(form, solver.result.x)[load], solver.result.info.solve_time

    return Rival(solve)


def highs_fleet(fleet: Fleet, market: Market) -> Rival:
    """HiGHS on the whole fleet as one LP, at given prices. The call returns each home's load."""
    import highspy

    homes = _households(fleet, market)
    price = per_slot(market, fleet.slots).base_price
    program = homes.builder.program().priced(homes.load, price, 0 * price)
    form = standard_constraints(program)
    rows = np.flatnonzero((np.arange(form.b.size) < form.equalities) | (form.origin >= 0))
    A, lp = sparse.csc_matrix(form.A[rows]), highspy.HighsLp()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_ = standard_cost(program, form)[1]
    lp.col_lower_, lp.col_upper_ = program.lower[form.free], program.upper[form.free]
    lp.row_lower_, lp.row_upper_ = (
        np.where(rows < form.equalities, form.b[rows], -np.inf),
        form.b[rows],
    )
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.passModel(lp)

    def solve() -> tuple[Floats, float]:
        solver.run()
        status = solver.getModelStatus()
        _require(status == highspy.HighsModelStatus.kOptimal, "HiGHS", status)
        return _whole(form, solver.getSolution().col_value)[homes.load], solver.getRunTime()

    return Rival(solve)


def daqp_home(fleet: Fleet, price: Floats, weight: Floats, battery: int = 0) -> Rival:
    """DAQP on min Σ price·l + weight/2·l² + wear, for a home with this battery and nothing else.

    The QP is dense and as small as it can be: the variables are charge and discharge, with simple
    bounds, and each slot's level is one two-sided row. The call returns one row of loads.
    """
    import daqp

    table, hours, slots = playable(fleet)[0].batteries, fleet.slot_hours, fleet.slots
    assert table is not None
    assert table.available is None
    assert table.drain_kwh is None
    demand = fleet.demand_kwh[table.household[battery]]
    capacity, keep = table.capacity_kwh[battery], table.retention_per_hour[battery] ** hours
    gain, yields = table.charge_efficiency[battery], table.discharge_efficiency[battery]
    lag = np.subtract.outer(np.arange(slots), np.arange(slots))
    carried = np.tril(keep ** np.abs(lag))
    idle = table.initial_kwh[battery] * keep ** np.arange(1, slots + 1)
    least = np.zeros(slots) + by_slot(table.reserve_kwh)[battery]
    most = np.full(slots, capacity)
    final, tolerance = table.final_kwh[battery], table.final_tolerance_kwh[battery]
    least[-1], most[-1] = max(least[-1], final - tolerance), min(capacity, final + tolerance)
    power = (
        min(table.charge_kw[battery] * hours, 2 * capacity / gain),
        min(table.discharge_kw[battery] * hours, 2 * capacity * yields),
    )
    # The QP's curvature is scaled to 1, as DAQP's absolute tolerances expect.
    unit, net = np.mean(weight), np.hstack([np.eye(slots), -np.eye(slots)])
    H = net.T * (weight / unit) @ net
    f = (net.T @ (price + weight * demand) + np.repeat([0, table.wear_cost[battery]], slots)) / unit
    A = np.hstack([gain * carried, -carried / yields])
    upper = np.r_[np.repeat(power, slots), most - idle]
    lower = np.r_[np.zeros(2 * slots), least - idle]
    sense = np.zeros(upper.size, np.intc)
    sense[-1] = 5 * (least[-1] == most[-1])  # DAQP's code for an equality

    def solve() -> tuple[Floats, float]:
        x, _, status, info = daqp.solve(H, f, A, upper, lower, sense)
        _require(status > 0, "DAQP", status)
        return demand + x[:slots] - x[slots:], info["setup_time"] + info["solve_time"]

    return Rival(solve)


def _households(fleet: Fleet, market: Market) -> HouseholdProgram:
    closed = np.zeros((len(fleet.batteries or ()), fleet.slots), bool)
    return HouseholdProgram(
        Problem(playable(fleet)[0], per_slot(market, fleet.slots), closed, closed)
    )


def _fleet_program(
    fleet: Fleet, market: Market, error_kwh: Floats, overload_price: float | None = None
) -> tuple[Program, Array]:
    """Return min Σ K/2·[(b/K + L + S)² + Σ (l + δ)²] + private costs, and the loads' numbers.

    L is a variable, so that the Hessian is diagonal. Passive homes' loads are constants.
    """
    homes, market = _households(fleet, market), per_slot(market, fleet.slots)
    K, build = market.price_slope, homes.builder
    if fleet.grid is not None and overload_price is not None:
        GridLimits(homes, fleet.grid, overload_price)
    total = build.variables((fleet.slots,))
    sums = build.rows(np.zeros(fleet.slots), "zero")
    build.add(sums, homes.load)
    build.add(sums, total, -1.0)
    program = build.program().priced(total, market.base_price + K * error_kwh.sum(axis=0), K)
    return program.priced(homes.load, K * error_kwh, K), homes.load


def _whole(form: Constraints, free: Floats) -> Floats:
    x = form.constants.copy()
    x[form.free] = free
    return x


def _require(solved: bool, solver: str, status: object) -> None:
    if not solved:
        raise RuntimeError(f"{solver} ended with status {status}, so its time means nothing.")
