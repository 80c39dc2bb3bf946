"""The water-filling of ``water_filling`` for eight homes at a time, none of which has a battery."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data.layout import FREE, FULL, REST
from fastdsm_kernels.household.simd import workspace as f
from fastdsm_kernels.household.simd.single_storage import DUST
from fastdsm_kernels.intrinsics.lanes import bits, clipped, get, put, splat, total, where
from fastdsm_kernels.jit import Array, inline, step


@inline
def _raise_level(s: Array, give: Array, weight: Array, rise: Any) -> tuple[Any, Any, Any, Any]:
    """Raise θ under the wished-for draws, kept in DRAW as sizes above rest.

    Return their total and its slope, and how far θ is from the middle of the nearest slot that is
    at rest, and of the nearest that is full.
    """
    drawn = slope = splat(0.0)
    to_rest = to_full = splat(np.inf)
    for h in range(give.size):
        wish, room = get(s, h, f.DRAW) + rise * give[h], f.bound(s, h, f.DRAW_ROOM)
        put(s, h, f.DRAW, wish)
        drawn += clipped(wish, 0.0, room)
        slope += where((wish > 0) & (wish < room), give[h], 0.0)
        gap = where(room > 0, (0.5 * room - wish) * weight[h], np.nan)
        to_rest = where((wish <= 0) & (gap < to_rest), gap, to_rest)
        to_full = where((wish >= room) & (-gap < to_full), -gap, to_full)
    return drawn, slope, to_rest, to_full


@step
def solve_tanks(s: Array, give: Array, weight: Array) -> tuple[int, int, int]:
    """As ``chain.solve_chains``. The search is in sign·θ, along which a draw's size grows."""
    day = give.size
    count, sign = get(s, day, f.COUNT), get(s, day, f.SIGN)
    wanted = sign * get(s, day, f.TOTAL)
    top = where(sign < 0, get(s, day, f.TANK_COST), np.inf)  # A generator stops at its fuel's cost.
    level, dust = clipped(sign * get(s, day, f.THETA), -np.inf, top), DUST * wanted
    for h in range(day):
        net, rest = get(s, h, f.DEMAND) - get(s, h, f.SOLAR), f.bound(s, h, f.DRAW_REST)
        put(s, h, f.DRAW, (level - sign * get(s, h, f.PRICE)) * give[h] - sign * net - rest)
        wanted -= rest
    rise, below, above = splat(0.0), splat(-np.inf), splat(np.inf)
    slope, trying, capped = rise, count > 0, count > 0
    for _ in range(2 * day + 20):
        drawn, slope, to_rest, to_full = _raise_level(s, give, weight, rise)
        level, below, above, lack = level + rise, below - rise, above - rise, wanted - drawn
        capped = ~((lack > dust) & (top - level <= 4e-16 * abs(level)))
        trying &= capped & ~(abs(lack) <= dust)
        if not bits(trying):
            break
        below, above = where(lack > 0, 0.0, below), where(lack > 0, above, 0.0)
        rise = where(slope > 0, lack / slope, where(lack > 0, to_rest, -to_full))
        rise = clipped(rise, -np.inf, top - level)
        rise = where((below < rise) & (rise < above), rise, 0.5 * (below + above))
        rise = where(trying & (abs(rise) < np.inf), rise, 0.0)

    solved, zero = (count > 0) & ~trying, splat(0.0)
    for h in range(day):
        wish, room, solar = get(s, h, f.DRAW), f.bound(s, h, f.DRAW_ROOM), get(s, h, f.SOLAR)
        size = f.bound(s, h, f.DRAW_REST) + clipped(wish, 0.0, room)
        load = get(s, h, f.DEMAND) - solar + sign * size
        bus = get(s, h, f.PRICE) + weight[h] * load
        solved &= (load <= f.bound(s, h, f.MOST_IMPORT)) & (-load <= f.bound(s, h, f.MOST_EXPORT))
        solved &= (bus >= 0) | (solar == 0)
        put(s, h, f.DRAW_ARC, where(wish <= 0, REST, where(wish >= room, FULL, FREE)))
        put(s, h, f.DRAWN, size)
        put(s, h, f.LOAD, load)
        put(s, h, f.BUS, bus)
        for field in (f.SLOPE, f.HINGE, f.DISCHARGE):
            put(s, h, field, zero)
    put(s, day - 1, f.DISCOUNT, splat(1.0))
    put(s, day, f.THETA, where(capped, sign * level, -get(s, day, f.TANK_COST)))
    put(s, day, f.CAPPED, where(capped, 1.0, 0.0))
    put(s, day, f.TANK_GIVE, slope)
    put(s, day, f.COUNT, where(solved, count, 0.0))
    return int(total(where(count > 0, 1.0, 0.0))), bits(solved), bits(solved)
