"""The arrays that the household kernels share. Energies are kWh per slot, H is the slot count.

Generators and flexible loads are one thing here, a tank: a draw per slot between two bounds, whose
total is bounded too. A generator's draw is negative.

Each home with devices is a flow network. Its nodes and arcs are numbered in this order:

    nodes   ground; H meters; H buses if the home is metered; H stores per battery; one per tank
    arcs    per battery H charge, H discharge, H carry; per tank H draw, 1 total;
            H curtail if it has solar; H import, H export if it is metered

A home is metered if a fee or a limit can part its buses' prices from the grid's. Otherwise each
meter serves as the bus.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastdsm_kernels.household.simd.workspace import new_sheet
from fastdsm_kernels.intrinsics.lanes import LANES
from fastdsm_kernels.jit import Array


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# Indices are unsigned, which spares Numba's test for negative ones.
HOME = _record(
    row="u4",  # in the arrays of shape (households, H)
    battery="u4",  # the first, in ``Devices.batteries``
    batteries="u4",
    tank="u4",
    tanks="u4",
    stratum="u2",  # Homes of one stratum stand for each other in a sample.
    solar="?",
    metered="?",
    limited="?",  # Devices cannot be given a feasible start one by one.
    varying="?",  # Some device's bounds differ by slot.
    constrained="?",  # The schedule may curtail solar or meet a limit.
    stage="u1",
    solved_in="u4",  # the pass
    radius="f4",  # see ``screening``
    node_offset="i8",  # in ``State.node_price``
    arc_offset="i8",  # in ``State.arc_status``
)
BLANK, FEASIBLE, SOLVED = 0, 1, 2  # What a home's rows of ``State`` hold

BATTERY = _record(
    row="u4",
    capacity="f8",
    charge="f8",
    discharge="f8",
    charge_efficiency="f8",
    discharge_efficiency="f8",
    retention="f8",  # per slot
    initial="f8",
    final_low="f8",
    final_high="f8",
    wear="f8",
)
TANK = _record(
    row="u4",  # in ``State.tank``: generators, then flexible loads
    window="i4",  # row of ``Devices.windows``, or -1 for always open
    sign="f8",  # draw = sign * ``State.tank``
    low="f8",
    high="f8",
    total_low="f8",
    total_high="f8",
    cost="f8",  # per kWh drawn
)
CAN_CHARGE, CAN_DISCHARGE = 1, 2
REST, FREE, FULL = range(3)  # An arc is at its bound nearer to zero, free, or at its other bound.

# Rows of a pass's sums, of shape (JACOBIAN + H, H). With d the demand and J = −∂l/∂p they hold
# Σ (l − d), Σ (l² − d²), Σ J·(w·l), the cost of fuel, wear and fees, and from row JACOBIAN on
# the lower triangle of Σ J.
SHIFT, SQUARES, DRIFT, COST, JACOBIAN = range(5)


class Devices(NamedTuple):
    """Read-only inputs. Those marked * have length 1 on an axis along which they are constant."""

    batteries: Array  # BATTERY, sorted by owner
    tanks: Array  # TANK, sorted by owner
    demand: Array  # (households, H)
    solar: Array  # (households, H), or no rows
    import_limit: Array  # * (households, H)
    export_limit: Array  # * (households, H)
    fee: Array  # (H,)
    reserve: Array  # * (batteries, H)
    drain: Array  # * (batteries, H)
    directions: Array  # * (batteries, H), bits CAN_CHARGE and CAN_DISCHARGE
    windows: Array  # (flexible loads, H)


class State(NamedTuple):
    """The schedules, which are also the warm start, and what else a home keeps between passes."""

    homes: Array  # HOME
    load: Array  # (households, H)
    curtailed: Array  # (households, H)
    charge: Array  # (batteries, H)
    discharge: Array
    stored: Array
    tank: Array  # (tanks, H), never negative
    node_price: Array  # of each home's nodes after its meters
    arc_status: Array


# Flow x leaves an arc's tail and gain * x reaches its head.
ARC = _record(tail="u4", head="u4", gain="f8", cost="f8", low="f8", high="f8", flow="f8", free="?")
# A free arc as one of its nodes sees it: the other's price is offset + ratio * this one's.
# Arc a has ends 2a + 2 (at its tail) and 2a + 3; end 0 means none.
END = _record(next="u4", other="u4", offset="f8", ratio="f8", push="f8")
NODE = _record(
    price="f8",
    base="f8",  # price = base + slope * the tree's level
    slope="f8",
    excess="f8",
    load="f8",  # Meters only: the load l,
    change="f8",  # its next step,
    grid_price="f8",  # p,
    give="f8",  # and 1 / w.
    tree_give="f8",  # Roots only: the sum of slope² * give,
    meters="u4",  # and the meters in the tree.
    steepest="u4",  # Roots only: the node of largest slope
    first="u4",  # end of a free arc
    up="u4",  # end that leads to the parent
    root="u4",
    stamp="u4",
    pinned="?",  # Roots only: ground or a lossy loop fixes the level.
    dirty="?",
)
MOVE = _record(arc="u4", change="f8")
PIECE = _record(price="f8", amount="f8", slot="u4", arc="u4")
METER = _record(slope="f8", pull="f8", slot="u4")
ENTRY = _record(home="i8", model="i8", tries="i8")  # A home that waits for the short cut


class Scratch(NamedTuple):
    """One thread's workspace, large enough for any home."""

    nodes: Array  # NODE
    arcs: Array  # ARC
    ends: Array  # END
    moves: Array  # MOVE
    pieces: Array  # PIECE
    order: Array  # nodes, parents first
    stack: Array  # nodes whose trees changed
    candidates: Array  # arcs that may enter
    tree: Array  # METER
    rows: Array  # (3, H) floats
    sheet: Array
    batch: Array  # ENTRY
    starts: Array  # see ``batch``
    models: Array  # the last solved home of each shape


def new_scratch(slots: int, nodes: int, arcs: int) -> Scratch:
    """Allocate for a home of that size, and for the arcs that the first phase adds to it."""
    arcs = 2 * arcs + 3 * slots
    return Scratch(
        np.zeros(nodes, NODE),
        np.zeros(arcs, ARC),
        np.zeros(2 * arcs + 2, END),
        np.zeros(nodes + 4, MOVE),
        np.zeros(8 * slots + 2, PIECE),
        np.zeros(max(nodes, 2 * slots), np.uint32),
        np.zeros(2 * arcs + 8, np.uint32),
        np.zeros(arcs, np.uint32),
        np.zeros(slots + 1, METER),
        np.zeros((3, slots)),
        new_sheet(slots),
        np.zeros(LANES, ENTRY),
        np.zeros((9, LANES), np.int64),
        np.zeros(4, np.int64),
    )
