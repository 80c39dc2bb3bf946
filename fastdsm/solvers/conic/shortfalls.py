"""The least that a home must miss its constraints by."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from fastdsm.errors import InputError, Shortfall
from fastdsm.model.adjustments import Constraint
from fastdsm.solvers.conic.households import Households
from fastdsm.solvers.conic.optimum import FEASIBLE_KWH, Outcome, minimise
from fastdsm.solvers.conic.response import custom_owners
from fastdsm.solvers.conic.violation import largest_violation
from fastdsm.solvers.problem import Problem

# An interior point would spread a shortfall over every constraint that could take it. These
# slight differences in cost blame a level before a trip, a trip before the connection, and a late
# slot before an early one.
_PREMIUM = {Constraint.DRAIN: 1e-4, Constraint.IMPORT: 2e-4, Constraint.EXPORT: 2e-4}
_EARLINESS_PREMIUM = 1e-5
_CURVATURE = 1e-6  # Stands in for the cost's, and sets how fine a difference the polish resolves.


def least_shortfalls(problem: Problem) -> list[Shortfall]:
    """Return shortfalls of least total that make the problem's homes feasible."""
    homes = Households(problem, elastic=True)
    program = homes.builder.program()
    cost = np.zeros(program.q.size)
    for slack in homes.slacks:
        earliness = np.linspace(1, 0, slack.index.size).reshape(slack.index.shape)
        cost[slack.index] = (
            slack.counts + _PREMIUM.get(slack.constraint, 0) + _EARLINESS_PREMIUM * (1 + earliness)
        )
    program = replace(program, P=sparse.csr_array(program.P.shape), q=cost)
    optimum = minimise(program, _CURVATURE)
    if optimum.outcome is Outcome.INFEASIBLE or largest_violation(program, optimum.x) > 1e-6:
        raise InputError(
            f"{custom_owners(problem)}: no x satisfies the rows of the zero cones; "
            "check A and b for equalities that contradict each other."
        )
    found = []
    for slack in homes.slacks:
        kwh = optimum.x[slack.index]
        missed = kwh > FEASIBLE_KWH
        columns = np.broadcast_arrays(slack.home, slack.device, slack.slot, kwh)
        for home, device, slot, amount in zip(*(c[missed].tolist() for c in columns), strict=True):
            where = (None if device < 0 else device, None if slot < 0 else slot)
            found.append(
                Shortfall(problem.fleet.id_of(home), slack.constraint.value, *where, amount)
            )
    return found
