"""Break ties against burning energy.

Where energy is worth nothing, as when solar is being curtailed, charging and discharging at once
costs nothing either, and an interior-point method returns some of every tied choice.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fastdsm.model.checks import Floats
from fastdsm.solvers.conic.households import Households
from fastdsm.solvers.conic.optimum import POLISHED, UNHURRIED, Limits, minimise
from fastdsm.solvers.conic.program import Program

DUST_KWH = 1e-11
_COST_OVER_THROUGHPUT = 1e7


def without_idle_burning(
    homes: Households, program: Program, x: Floats, limits: Limits = UNHURRIED
) -> Floats:
    """Return a point with the same loads and cost, in which batteries burn only if they must."""
    x = _dusted(homes, x)
    fleet = homes.problem.fleet
    burning = (np.minimum(x[homes.charge], x[homes.discharge]) > 0).any(axis=1)
    if fleet.batteries is None or not burning.any():
        return x
    chosen = np.zeros(fleet.households, bool)
    chosen[fleet.batteries.household[burning]] = True
    free = np.zeros(x.size, bool)
    free[homes.curtailed] = chosen[np.nonzero(homes.sunny)[0]]
    for table, index in (
        (fleet.batteries, np.hstack([homes.charge, homes.discharge, homes.stored])),
        (fleet.generators, homes.generated),
        (fleet.flexible_loads, homes.flexible),
    ):
        if table is not None:
            free[index[chosen[table.household]]] = True
    cost = program.q * free
    if cost.any():
        cost *= _COST_OVER_THROUGHPUT / cost.max()
    cost[homes.discharge] += 1.0
    second = minimise(_with_the_rest_held(program, x, free, cost), 1.0, limits)
    return _dusted(homes, second.x) if second.residual <= POLISHED else x


def _with_the_rest_held(program: Program, x: Floats, free: Floats, cost: Floats) -> Program:
    """Return the linear program in the ``free`` variables, which x satisfies to the last bit."""
    touched = abs(program.A) @ free > 0
    equal = np.flatnonzero(touched & program.rows_in("zero"))
    unequal = np.flatnonzero(touched & program.rows_in("nonnegative"))
    used = program.A @ x
    return Program(
        P=sparse.csr_array(program.P.shape),
        q=cost,
        A=program.A[np.r_[equal, unequal]],
        b=np.r_[used[equal], np.maximum(used, program.b)[unequal]],
        cones=(("zero", equal.size), ("nonnegative", unequal.size)),
        lower=np.where(free, program.lower, x),
        upper=np.where(free, program.upper, x),
    )


def _dusted(homes: Households, x: Floats) -> Floats:
    x = x.copy()
    for flow in (homes.charge, homes.discharge):
        x[flow[x[flow] < DUST_KWH]] = 0.0
    return x
