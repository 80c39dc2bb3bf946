"""A grid's limits, as rows on the homes' loads. Their multipliers are the congestion prices."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.grid import Grid, flow_bounds
from fastdsm.solvers.conic.households import HouseholdProgram

GROUP = 256  # The most homes in one row. Longer rows take quadratic time to order for factorising.


class GridLimits:
    """Each node has a flow, which may pass a limit at ``overload_price`` for each kWh."""

    def __init__(self, homes: HouseholdProgram, grid: Grid, overload_price: float) -> None:
        fleet, build = homes.problem.fleet, homes.builder
        self._shape, self._cap = (grid.nodes, fleet.slots), overload_price
        flow, balance = build.variables(self._shape), build.rows(np.zeros(self._shape), "zero")
        build.add(balance, flow, -1.0)
        below = grid.parent >= 0
        build.add(balance[grid.parent[below]], flow[below])
        counts = np.append(np.bincount(grid.node + 1, minlength=grid.nodes + 1)[1:], 0)
        direct = (grid.node >= 0) & (counts[grid.node] <= GROUP)
        build.add(balance[grid.node[direct]], homes.load[direct])
        for node in np.flatnonzero(counts > GROUP):
            for loads in in_groups(homes.load[grid.node == node]):
                build.add(balance[node], build.sums(loads))

        self._sides = []
        bounds = flow_bounds(grid, fleet.slot_hours, fleet.slots)
        for sign, bound in zip((-1.0, 1.0), bounds, strict=True):
            limited = np.isfinite(bound)
            within = build.rows(sign * bound[limited], "nonnegative")
            build.add(within, flow[limited], -sign)
            build.add(within, build.variables(within.shape, 0.0, cost=overload_price))
            self._sides.append((sign, limited, within))

    def congestion_price(self, multipliers: Floats) -> Floats:
        price = np.zeros(self._shape)
        for sign, limited, within in self._sides:
            price[limited] += sign * np.clip(multipliers[within], 0, self._cap)
        return price


def in_groups(loads: Array) -> list[Array]:
    return [loads[first : first + GROUP] for first in range(0, len(loads), GROUP)]
