"""Limits of a grid that even the highest congestion price cannot hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from fastdsm.errors import InfeasibleError, Shortfall, option
from fastdsm.model.grid import Grid, GridSchedule, flow_bounds

OVERLOAD_KWH = 1e-7  # The certificate takes less than this for rounding.


@dataclass(frozen=True)
class Overload(Shortfall):
    """Energy by which a node's flow passes its limit in one slot, priced at ``overload_price``.

    ``household`` holds the node's id, and ``device`` its row in the grid.
    """

    kw: float
    overload_price: float

    @property
    def node(self) -> str:
        return self.household

    def __str__(self) -> str:
        return _describe([self])


class OverloadError(InfeasibleError):
    """Some limits of the grid cannot be met. ``shortfalls`` lists every node and slot."""

    def __str__(self) -> str:
        found = [miss for miss in self.shortfalls if isinstance(miss, Overload)]
        return (
            f"{describe_overloads(found)}\nRaise the limits or overload_price, or pass "
            f"{option('on_infeasible', 'relax')} to plan with the overloads."
        )


def overloads(grid: Grid, schedule: GridSchedule, slot_hours: float) -> tuple[Overload, ...]:
    """List where a flow passes its limit with the price at its cap, by node, limit and slot."""
    flow, price, cap = schedule.flow_kwh, schedule.congestion_price, schedule.overload_price
    low, high = flow_bounds(grid, slot_hours, flow.shape[1])
    found = []
    for row in np.flatnonzero((abs(price) >= cap).any(axis=1)).tolist():
        for limit, excess, capped in (
            ("grid import limit", flow[row] - high[row], price[row] >= cap),
            ("grid export limit", low[row] - flow[row], price[row] <= -cap),
        ):
            for slot in np.flatnonzero(capped & (excess > OVERLOAD_KWH)).tolist():
                kwh = float(excess[slot])
                found.append(
                    Overload(grid.id_of(row), limit, row, slot, kwh, kwh / slot_hours, cap)
                )
    return tuple(found)


def describe_overloads(found: Sequence[Overload]) -> str:
    """Name the worst nodes, their slots and the power that they lack, a line for each."""
    limits = [list(run) for _, run in groupby(found, lambda miss: (miss.device, miss.constraint))]
    limits.sort(key=lambda misses: -max(miss.kw for miss in misses))
    lines = [_describe(misses) for misses in limits[:5]]
    if len(limits) > len(lines):
        lines.append(f"and {len(limits) - len(lines):,} more")
    count = (
        "1 limit of the grid is" if len(limits) == 1 else f"{len(limits):,} limits of the grid are"
    )
    price = f"overload_price ({found[0].overload_price:.6g} per kWh)"
    return f"{count} overloaded even at {price}:\n  " + "\n  ".join(lines)


def _describe(misses: list[Overload]) -> str:
    first, most = misses[0], max(miss.kw for miss in misses)
    slots = [miss.slot or 0 for miss in misses]
    runs = np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)
    spans = ", ".join(f"{run[0]} to {run[-1]}" if run.size > 1 else str(run[0]) for run in runs)
    lack = f"up to {most:.6g} kW" if len(misses) > 1 else f"{most:.6g} kW"
    where = f"slots {spans}" if len(misses) > 1 else f"slot {spans}"
    return f"node {first.node!r} lacks {lack} on its {first.constraint} in {where}"
