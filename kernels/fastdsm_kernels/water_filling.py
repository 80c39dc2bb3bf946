"""One tank's best draw with the rest of its home held: a water-filling.

At tank price θ the draw in slot h is x = clip((θ − p)/w − other load, low, high). Their sum rises
with θ, piecewise linearly, and θ is the tank's own cost unless a bound on the total moves it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.bounds import clip, draw_bounds, load_bounds
from fastdsm_kernels.jit import Array, inline, step, summing
from fastdsm_kernels.layout import Devices, State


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
            nearest = min(nearest, (gap + min(abs(lack), 0.5 * room)) / give[h])
    return nearest if lack > 0 else -nearest


@inline
def _fill(
    wish: Array, low: Array, high: Array, give: Array, tank: Any, level: float
) -> tuple[float, float]:
    """Find θ by Newton's method in a bracket, from ``level``. Return it and the total's slope.

    ``wish`` is moved along with θ instead of being computed from it, so the total is met to
    rounding even where the last bit of θ is worth more than that.
    """
    free_level = -tank.cost
    if tank.total_low < tank.total_high and level < free_level:
        rise = free_level - level
    else:
        rise = 0.0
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
                return free_level, np.inf
            rise = max(rise, free_level - level)
        if not 0 < abs(rise) < np.inf:
            break
    return level, slope


@step
def fill_tank(
    devices: Devices,
    state: State,
    home: Any,
    tank: Any,
    price: Array,
    give: Array,
    level: float,
    rows: Array,
) -> tuple[float, float]:
    """Give one tank its best draw, and update the home's load. ``level`` is a guess of θ.

    Return θ and the sum of 1/w over the slots between their bounds, or inf if the total is free.
    The answer is exact for a home that is not metered, and feasible for any. On return ``rows[0]``
    holds 1/w in those slots and 0 in the others.
    """
    load, flow = state.load[home.row], state.tank[tank.row]
    wish, low, high, sign = rows[0], rows[1], rows[2], tank.sign
    for h in range(price.size):
        low[h], high[h] = draw_bounds(devices, tank, h)
        load[h] -= sign * flow[h]
        wish[h] = (level - price[h]) * give[h] - load[h]
    if home.metered:
        for h in range(price.size):
            least, most = load_bounds(devices, home.row, h)
            low[h] = max(low[h], min(least - load[h], sign * flow[h]))
            high[h] = min(high[h], max(most - load[h], sign * flow[h]))
            wish[h] -= devices.fee[h] * give[h] * (load[h] > 0)
    level, slope = _fill(wish, low, high, give, tank, level)
    for h in range(price.size):
        draw = clip(wish[h], low[h], high[h])
        flow[h] = abs(draw)
        load[h] += draw
        wish[h] = give[h] if (draw > low[h]) & (draw < high[h]) else 0.0
    return level, slope
