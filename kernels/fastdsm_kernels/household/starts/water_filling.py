"""One tank's best draw with the rest of its home held: a water-filling.

At tank price θ the draw in slot h is x = clip((θ − p)/w − other load, low, high). Their sum rises
with θ, piecewise linearly, and θ is the tank's own cost unless a bound on the total moves it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data.bounds import clip
from fastdsm_kernels.data.layout import FREE, FULL, REST
from fastdsm_kernels.jit import Array, inline, step, summing

DRAWN, LOW, HIGH = range(3)  # Rows of ``Scratch.rows``


@summing
def _raise_level(
    wish: Array, low: Array, high: Array, give: Array, rise: float
) -> tuple[float, float]:
    """Raise θ under the unclipped draws ``wish``; return the total draw and its slope in θ."""
    total, slope = 0.0, 0.0
    for h in range(wish.size):
        x = wish[h] + rise * give[h]
        wish[h] = x
        total += low[h] if x < low[h] else high[h] if x > high[h] else x
        slope += give[h] if (x > low[h]) & (x < high[h]) else 0.0
    return total, slope


@inline
def _cross_flat(wish: Array, low: Array, high: Array, give: Array, lack: float) -> float:
    """Return a change of θ into the nearest slot that can make up ``lack``; inf if none can."""
    nearest = np.inf
    for h in range(wish.size):
        room = high[h] - low[h]
        gap = low[h] - wish[h] if lack > 0 else wish[h] - high[h]
        if (gap >= 0) & (room > 0):
            # Half way in, or past a slot whose room is too small to land in.
            depth = clip(0.5 * room, 1e-3 * abs(lack), abs(lack))
            nearest = min(nearest, (gap + depth) / give[h])
    return nearest if lack > 0 else -nearest


@step
def fill_tank(tank: Any, give: Array, level: float, rows: Array) -> tuple[float, float]:
    """Find θ by Newton's method in a bracket, from ``level``.

    ``rows`` holds the bounds and, in DRAWN, the unclipped draws at ``level``, which become the
    answer. They move along with θ instead of being computed from it, so the total is met even
    where the last bit of θ is worth more than rounding. Return θ and the total's slope in it,
    which is infinite where the fuel sets θ.
    """
    wish, low, high = rows[DRAWN], rows[LOW], rows[HIGH]
    free_level = -tank.cost
    rise = max(free_level - level, 0.0) if tank.total_low < tank.total_high else 0.0
    dust = 2e-15 * max(abs(tank.total_low), abs(tank.total_high))
    below, above, slope = -np.inf, np.inf, 0.0  # The bracket, as distances from θ
    for _ in range(8 * wish.size + 200):
        total, slope = _raise_level(wish, low, high, give, rise)
        level, below, above = level + rise, below - rise, above - rise
        lack = tank.total_low - total
        if abs(lack) <= dust:
            break
        if lack > 0:
            below = 0.0
        else:
            above = 0.0
        rise = lack / slope if slope > 0 else _cross_flat(wish, low, high, give, lack)
        if not below < rise < above:
            rise = 0.5 * (below + above)
        if tank.total_low < tank.total_high and lack < 0:
            # A generator under its cap runs wherever the price is above its fuel's.
            if level <= free_level + 4e-16 * abs(free_level):
                level, slope = free_level, np.inf
                break
            rise = max(rise, free_level - level)
        if not 0 < abs(rise) < np.inf:
            break
    for h in range(wish.size):
        wish[h] = clip(wish[h], low[h], high[h])
    return level, slope


@inline
def write_tank(tank: Any, rows: Array, slope: float, flow: Array, status: Array) -> None:
    """Store what ``fill_tank`` found as a tank's flows, and the statuses of its H + 1 arcs."""
    drawn, low, high = rows[DRAWN], rows[LOW], rows[HIGH]
    rest = low if tank.sign > 0 else high
    for h in range(flow.size):
        flow[h] = abs(drawn[h])
    for h in range(flow.size):
        inside = (drawn[h] > low[h]) & (drawn[h] < high[h])
        status[h] = FREE if inside else REST if drawn[h] == rest[h] else FULL
    status[flow.size] = FREE if slope == np.inf else FULL
