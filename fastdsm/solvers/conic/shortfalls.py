"""The least that homes must miss their constraints by: each gets a slack, at a cost of about 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import Constraint
from fastdsm.model.checks import Array, Floats
from fastdsm.model.custom import ways_to_give
from fastdsm.model.lowering import Miss
from fastdsm.solvers.conic.cones import largest_violation
from fastdsm.solvers.conic.households import HouseholdProgram
from fastdsm.solvers.conic.optimum import FEASIBLE_KWH, Termination, minimise
from fastdsm.solvers.conic.response import custom_load_error
from fastdsm.solvers.problem import Problem

# An interior point would spread a shortfall over every constraint that could take it. These
# slight differences in cost blame a level before a trip, a trip before the connection, and a late
# slot before an early one.
_PREMIUM = {Miss.DRAIN: 1e-4, Miss.IMPORT: 2e-4, Miss.EXPORT: 2e-4}
_SOFT_END_COST = 1e-3
_EARLINESS_PREMIUM = 1e-5
_CURVATURE = 1e-6  # Stands in for the cost's, and sets how fine a difference the polish resolves.


def least_shortfalls(problem: Problem, rows: Array | None = None) -> list[Shortfall]:
    """Return shortfalls of least total that make the homes in ``rows`` feasible."""
    elastic = _Elastic(problem, rows)
    optimum = minimise(elastic.program, _CURVATURE)
    x = optimum.x
    if optimum.status is Termination.INFEASIBLE or largest_violation(elastic.program, x) > 1e-6:
        raise custom_load_error(
            elastic.homes,
            "no x satisfies the rows of the zero cones; check A and b for equalities that "
            "contradict each other.",
        )
    last = problem.fleet.slots
    found = problem.lowering.shortfalls(
        (miss, int(owners[row]), last - slack.shape[1] + column, float(x[slack[row, column]]))
        for miss, owners, slack in elastic.slacks
        for row, column in np.argwhere(x[slack] > FEASIBLE_KWH).tolist()
    )
    for device, constraints, slack in elastic.custom_slacks:
        owner = problem.fleet.id_of(problem.fleet.custom_loads[device].household)
        for row, amount in zip(constraints.tolist(), x[slack].tolist(), strict=True):
            if amount > FEASIBLE_KWH:
                found.append(Shortfall(owner, Constraint.CUSTOM.value, device, row, amount))
    return found


class _Elastic:
    """The homes' constraints with slacks, whose columns are the last slots, and no other cost."""

    def __init__(self, problem: Problem, rows: Array | None) -> None:
        self.homes = homes = HouseholdProgram(problem, rows, tariff=False)
        self.slacks: list[tuple[Miss, Array, Array]] = []
        self.custom_slacks: list[tuple[int, Array, Array]] = []
        build, limited, rigid = homes.builder, homes.limited, homes.builder.program()
        self._let_miss(Miss.IMPORT, homes.rows, homes.bus, -1.0)
        self._let_miss(Miss.EXPORT, homes.rows, homes.bus)
        floor = self._let_levels_miss()
        totals = homes.limited_rows, homes.total_balance[:, None]
        forced = np.maximum(rigid.lower[homes.flow].sum(axis=1) - limited.total_high, 0)
        self._let_miss(Miss.TOTAL_LOW, *totals, most=limited.total_low[:, None])
        self._let_miss(Miss.TOTAL_HIGH, *totals, -1.0, most=forced[:, None])
        for device, (_, _, constraints) in homes.custom.items():
            ways = ways_to_give(problem.fleet.custom_loads[device].cones)
            giving = np.flatnonzero(np.diff(ways.indptr))
            slack = self._slack(giving.shape, 1.0)
            build.add_product(constraints, slack, ways[:, giving])
            self.custom_slacks.append((device, giving, slack))
        program = build.program()
        program.q[: rigid.q.size] = 0.0
        program.lower[homes.level], program.upper[homes.level] = floor, homes.stores.high
        self.program = replace(program, P=sparse.csr_array(program.P.shape))

    def _let_levels_miss(self) -> Floats:
        """State the levels' bounds as rows that can give. Return the floor that cannot."""
        homes, stores, level = self.homes, self.homes.stores, self.homes.level
        low = np.broadcast_to(stores.low, level.shape)
        floor = np.minimum(low, 0)
        end_low = np.maximum(stores.final_low[:, None], floor[:, -1:])
        end_high = np.minimum(stores.final_high[:, None], stores.high[:, -1:])
        # The last level has two floors, and its shortfall is the distance to the higher.
        higher = np.ones(level.shape, bool)
        soft = stores.soft_end[:, None]  # That one is cheap, so the other counts in full.
        higher[:, -1:] = soft | (low[:, -1:] > end_low)
        drain = np.maximum(stores.drain, 0)
        self._let_miss(Miss.DRAIN, homes.store_rows, homes.level_balance, most=drain)
        for miss, sign, bound, most, cost in (
            (Miss.LOW, 1.0, low, low - floor, higher),
            (Miss.END_LOW, 1.0, end_low, np.inf, np.where(soft, _SOFT_END_COST, ~higher[:, -1:])),
            (Miss.END_HIGH, -1.0, end_high, np.inf, np.where(soft, _SOFT_END_COST, 1.0)),
        ):
            within = homes.builder.rows(-sign * bound, "nonnegative")
            homes.builder.add(within, level[:, -bound.shape[1] :], sign)
            self._let_miss(miss, homes.store_rows, within, most=most, cost=cost)
        return floor

    def _let_miss(
        self,
        miss: Miss,
        owners: Array,
        rows: Array,
        sign: float = 1.0,
        most: Floats | float = np.inf,
        cost: Array | float = 1.0,
    ) -> None:
        slack = self._slack(rows.shape, cost + _PREMIUM.get(miss, 0.0), most)
        self.homes.builder.add(rows, slack, sign)
        self.slacks.append((miss, owners, slack))

    def _slack(
        self, shape: tuple[int, ...], cost: Floats | float, most: Floats | float = np.inf
    ) -> Array:
        earliness = np.linspace(2, 1, np.prod(shape)).reshape(shape)
        return self.homes.builder.variables(shape, 0.0, most, cost + _EARLINESS_PREMIUM * earliness)
