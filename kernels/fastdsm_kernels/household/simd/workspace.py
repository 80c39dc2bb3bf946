"""The fields of the sheet on which eight plain homes are solved together.

Rows 0 to H − 1 are the slots, and row H holds what is constant through the day. A home without a
battery or a tank has one of zero size. A field that is read for the last time is used again under
another name, which keeps a day of 24 slots within the first-level cache.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from fastdsm_kernels.intrinsics.lanes import LANES, get
from fastdsm_kernels.jit import Array, inline, int64


def _fields(count: int, numbers: itertools.count[int]) -> list[int]:
    return [int64(number) for number in itertools.islice(numbers, count)]


_slot = itertools.count()

# What a slot is given. A tank's draw has size DRAW_REST, plus up to DRAW_ROOM.
PRICE, DEMAND, SOLAR = _fields(3, _slot)
DRAIN, MOST_IN, MOST_OUT, LOW, DRAW_REST, DRAW_ROOM, MOST_IMPORT, MOST_EXPORT = _fields(8, _slot)
# The statuses of its arcs, in the network's order
CHARGE_ARC, DISCHARGE_ARC, CARRY_ARC, DRAW_ARC = _fields(4, _slot)
# Its flows at the reference prices (FLOW is charge less discharge), retention^-h, and the slope of
# its bus's price in the run's level, which is 0 unless a battery arc is free
FLOW, DRAW, DISCOUNT, SLOPE = _fields(4, _slot)
# In a run's last slot: its reference level and the rise from that, its balance lack = give·rise,
# 1 / slope of the slot that hangs it on the tank (else 0), and Σ slope·l
LEVEL, RISE, LACK, RUN_GIVE, HINGE = _fields(5, _slot)
ENERGY = LEVEL
# The answer. VALUE is the store's price and BUS the bus's.
LOAD, CHARGE, DISCHARGE, VALUE, BUS = _fields(5, _slot)
STORED, DRAWN = LACK, DRAW
# The meter's tree, and its slope/w times count / Σ slope²/w
TREE, SHARE = FLOW, ENERGY

# Row H has these, after the bounds. Those serve every slot, unless lane 0 of VARYING is set.
_day = itertools.count(int(MOST_EXPORT) + 1)
CAPACITY, INTO, YIELD, RETENTION, INITIAL, LAST_LOW, LAST_HIGH, WEAR = _fields(8, _day)
# The tank's sign, total and cost; whether its total is at the bound; its price θ; the slope of its
# total in θ; the homes that this one stands for; and its radius, as in ``screening``
SIGN, TOTAL, TANK_COST, CAPPED, THETA, TANK_GIVE, COUNT, RADIUS = _fields(8, _day)
(VARYING,) = _fields(1, _day)
FIELDS = max(next(_slot), next(_day))


@inline
def bound(s: Array, h: int, field: int) -> Any:
    day = s.shape[0] - 1
    return get(s, h if s[day, VARYING, 0] else day, field)


@inline
def least_level(s: Array, h: int) -> Any:
    day = s.shape[0] - 1
    return get(s, day, LAST_LOW) if h == day - 1 else bound(s, h, LOW)


@inline
def most_level(s: Array, h: int) -> Any:
    day = s.shape[0] - 1
    return get(s, day, LAST_HIGH if h == day - 1 else CAPACITY)


def new_sheet(slots: int) -> Array:
    """Allocate a sheet in which no vector straddles two cache lines."""
    size = (slots + 1) * FIELDS * LANES
    spare = np.zeros(size + LANES)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(slots + 1, FIELDS, LANES)
