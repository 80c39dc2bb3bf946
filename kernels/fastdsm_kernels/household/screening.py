"""How far prices may move before a home's schedule does.

In a large fleet most homes have J = 0: every flow is at a bound or fixed by a balance. Such a
schedule stays optimal until some fixed arc's reduced cost changes sign. If no slot's price moves
by more than the radius, none can, and a pass skips the home.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fastdsm_kernels.data.layout import FREE, Scratch
from fastdsm_kernels.household.active_set.iteration import UNIT_GAIN, reduced_cost
from fastdsm_kernels.household.simd import workspace as f
from fastdsm_kernels.intrinsics.lanes import get, put, splat, where
from fastdsm_kernels.jit import Array, inline


@inline
def forest_radius(work: Scratch, n_nodes: int, n_arcs: int, slots: int) -> float:
    nodes, most_give, radius = work.nodes, 0.0, np.inf
    for h in range(slots):
        top, most_give = nodes[nodes[1 + h].root], max(most_give, nodes[1 + h].give)
        if top.meters + top.pinned > 1:
            return 0.0
    nodes[0].excess = 0.0
    for n in range(1, n_nodes):  # A node's price follows that of its tree's one meter, if any.
        top = nodes[nodes[n].root]
        scale = math.sqrt(most_give / top.tree_give) if top.meters else 0.0
        nodes[n].excess = nodes[n].slope * scale
    for a in range(n_arcs):
        arc = work.arcs[a]
        tail, head = nodes[arc.tail].excess, arc.gain * nodes[arc.head].excess
        rate = abs(tail - head) if nodes[arc.tail].root == nodes[arc.head].root else tail + head
        if (not arc.free) & (arc.low < arc.high) & (rate > UNIT_GAIN * tail):
            radius = min(radius, abs(reduced_cost(nodes, arc)) / rate)
    return radius


@inline
def _nearer(margin: Any, status: Any, room: Any, cost: Any) -> Any:
    return where(~(status == FREE) & (room > 0) & (abs(cost) < margin), abs(cost), margin)


@inline
def set_chain_radii(s: Array, still: Any) -> None:
    """Set RADIUS for the lanes in ``still``, which have J = 0."""
    day = s.shape[0] - 1
    into, out, wear = get(s, day, f.INTO), 1.0 / get(s, day, f.YIELD), get(s, day, f.WEAR)
    theta, margin = get(s, day, f.THETA), splat(np.inf)
    for h in range(day):
        bus, value = get(s, h, f.BUS), get(s, h, f.VALUE)
        high = f.most_level(s, h)
        margin = _nearer(
            margin, get(s, h, f.CHARGE_ARC), f.bound(s, h, f.MOST_IN), bus - into * value
        )
        cost = wear + out * value - bus
        margin = _nearer(margin, get(s, h, f.DISCHARGE_ARC), f.bound(s, h, f.MOST_OUT), cost)
        margin = _nearer(
            margin, get(s, h, f.CARRY_ARC), high - f.least_level(s, h), get(s, h, f.RISE)
        )
        margin = _nearer(margin, get(s, h, f.DRAW_ARC), f.bound(s, h, f.DRAW_ROOM), bus - theta)
        margin = _nearer(margin, splat(0.0), get(s, h, f.SOLAR), bus)
    capped_generator = -get(s, day, f.SIGN) * get(s, day, f.CAPPED)
    margin = _nearer(margin, splat(0.0), capped_generator, theta + get(s, day, f.TANK_COST))
    # Neither end of an arc moves faster than a price that has come through the whole battery.
    rate = 2.0 * get(s, day - 1, f.DISCOUNT) * out / into
    put(s, day, f.RADIUS, where(still, margin / rate, 0.0))
