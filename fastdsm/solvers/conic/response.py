"""The households' best answer to a given price, by a route that shares nothing with the kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastdsm.errors import InputError
from fastdsm.model.checks import Floats
from fastdsm.model.solution import Schedules
from fastdsm.solvers.conic.cones import largest_violation
from fastdsm.solvers.conic.households import HouseholdProgram, PrimitiveSchedules
from fastdsm.solvers.conic.optimum import (
    POLISHED,
    RUN_TO_END,
    Optimum,
    StopRule,
    Termination,
    minimise,
)
from fastdsm.solvers.conic.program import Program
from fastdsm.solvers.problem import Problem

_NO_FLOW_KWH = 1e-11
_COST_OVER_THROUGHPUT = 1e7


class Response(NamedTuple):
    """Without ``feasible``, the objective is infinite and the schedules mean nothing."""

    feasible: bool
    objective: float
    schedules: Schedules


def best_response(
    problem: Problem, price: Floats, weight: Floats, rule: StopRule = RUN_TO_END
) -> Response:
    """Minimise Σ price·l + weight/2·l² and the private costs, over all homes, without a grid.

    ``price`` and ``weight`` broadcast to (households, slots), and ``weight`` is positive. A home
    with a custom load is solved alone, which is surer.
    """
    price, weight = (np.broadcast_to(a, problem.fleet.demand_kwh.shape) for a in (price, weight))
    custom = np.unique([load.household for load in problem.fleet.custom_loads]).astype(np.int64)
    out, objective = PrimitiveSchedules.blank(problem), 0.0
    for rows in filter(len, [np.setdiff1d(np.arange(len(price)), custom), *custom[:, None]]):
        homes = HouseholdProgram(problem, rows)
        program = homes.builder.program().priced(homes.load, price[rows], weight[rows])
        optimum = require_bounded(homes, minimise(program, weight[rows].mean(), rule))
        x = optimum.x
        if optimum.status is Termination.INFEASIBLE or largest_violation(program, x) > 1e-8:
            objective = np.inf
        else:
            x = without_idle_burning(homes, program, x, rule)
            objective += program.cost(x)
        homes.write(x, out)
    return Response(objective < np.inf, objective, out.lifted(problem))


def require_bounded(homes: HouseholdProgram, optimum: Optimum) -> Optimum:
    """Refuse a cost with no minimum, which only a custom load can have."""
    if optimum.status is Termination.UNBOUNDED and homes.custom:
        raise custom_load_error(
            homes,
            "the cost falls without end along some x that draws no energy; bound those variables, "
            "or check the signs in q.",
        )
    return optimum


def custom_load_error(homes: HouseholdProgram, fault: str) -> InputError:
    fleet = homes.problem.fleet
    ids = list({fleet.id_of(fleet.custom_loads[row].household): 0 for row in homes.custom})
    names = " or ".join(map(repr, ids[:5])) + " or another" * (len(ids) > 5)
    return InputError(f"household {names} (custom load): {fault}")


def without_idle_burning(
    homes: HouseholdProgram, program: Program, x: Floats, rule: StopRule = RUN_TO_END
) -> Floats:
    """Return a point with the same loads and cost, in which stores burn energy only if they must.

    Where energy is worth nothing, as when solar is curtailed, charging and discharging at once
    costs nothing either, and an interior-point method returns some of every tied choice.
    """
    x = _without_traces(homes, x)
    burns = np.zeros(homes.rows.size, bool)
    burns[homes.stores.household[np.minimum(x[homes.charge], x[homes.discharge]).any(axis=1)]] = (
        True
    )
    if not burns.any():
        return x
    free = np.zeros(x.size, bool)
    free[homes.curtailed[burns]] = True
    free[np.c_[homes.charge, homes.discharge, homes.level][burns[homes.stores.household]]] = True
    free[np.c_[homes.flow, homes.total][burns[homes.limited.household]]] = True
    cost = program.q * free
    if cost.any():
        cost *= _COST_OVER_THROUGHPUT / cost.max()
    cost[homes.discharge] += 1.0
    second = minimise(_with_the_rest_held(program, x, free, cost), 1.0, rule)
    return _without_traces(homes, second.x) if second.residual <= POLISHED else x


def _with_the_rest_held(program: Program, x: Floats, free: Floats, cost: Floats) -> Program:
    """Return the linear program in the ``free`` variables, which x satisfies to the last bit.

    Only equations hold them: the balances of the buses, the levels and the totals.
    """
    A = program.A[np.flatnonzero(abs(program.A) @ free)]
    lower, upper = np.where(free, program.lower, x), np.where(free, program.upper, x)
    cones = (("zero", A.shape[0]),)
    return Program(sparse.csr_array(program.P.shape), cost, A, A @ x, cones, lower, upper)


def _without_traces(homes: HouseholdProgram, x: Floats) -> Floats:
    x = x.copy()
    for flow in (homes.charge, homes.discharge):
        x[flow[x[flow] < _NO_FLOW_KWH]] = 0.0
    return x
