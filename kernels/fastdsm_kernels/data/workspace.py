"""One thread's workspace, which holds one home at a time.

Its table has a row for each quantity and a column for each slot, with zeros past the last. An *arc*
is five rows: a flow into the home's bus or out of it. The first is the connection, whose flow is
the home's load, and the second is curtailed solar. Each device then has one or two arcs, and rows
for its level.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from fastdsm_kernels.data.layout import record
from fastdsm_kernels.intrinsics.lanes import LANES, counting, where
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table, as_table, new_table
from fastdsm_kernels.jit import Array, inline, int64, step


def _rows(count: int, numbers: itertools.count[int]) -> list[int]:
    return [int64(number) for number in itertools.islice(numbers, count)]


# An arc: its flow, the flow's bounds, 1 where it is free to move, and the level gained for a kWh
FLOW, LOW, HIGH, FREE, GAIN, ARC_ROWS = _rows(6, itertools.count())

LOAD, CURTAIL = int64(0), ARC_ROWS
SOLAR = CURTAIL + HIGH
_home = itertools.count(2 * int(ARC_ROWS))
# The slot's terms: p, the import fee, w and 1/w
PRICE, FEE, WEIGHT, INVERSE_WEIGHT = _rows(4, _home)
# The connection allows a load from LEAST_LOAD to MOST_LOAD, and CAP is that or the peak if lower.
DEMAND, LEAST_LOAD, MOST_LOAD, CAP = _rows(4, _home)
# Demand less solar, plus the flows of devices that are held; and what a kWh is worth in the home
REST, BUS = _rows(2, _home)
# For the active set: 1 where the load is on the importing side of the fee; the free arcs of
# curtailment and devices; the bus's last tree node; the change of load as the peak moves
IMPORTING, FREE_ARCS, BUS_MARK, PEAK_STEP = _rows(4, _home)
# For the Jacobian (see ``sums``), and two rows for any step's own use
TREE, PULL, SPARE, SPARE_TOO = _rows(4, _home)
HOME_ROWS = int64(next(_home))

_device = itertools.count(2 * int(ARC_ROWS))
# The level at the slot's end, its bounds, and what is lost besides. KEPT[H − 1 − n] is the share
# of a level that is left n slots later.
LEVEL, LEVEL_LOW, LEVEL_HIGH, DRAIN, KEPT = _rows(5, _device)
# CUT is −1 or 1 where the level is held at its low or high bound, which ends a segment. VALUE is
# the worth of a kWh of level, and START and STOP are the ends of the slot's segment.
CUT, VALUE, START, STOP = _rows(4, _device)
# In a segment's last slot: the slope of its gain in its value, and its last tree node.
# CHANGE is a step's change of level.
STIFFNESS, MARK, CHANGE = _rows(3, _device)
DEVICE_ROWS = int64(next(_device))

# The home that is on the table, and the state of the method that works on it
SCALARS = record(
    # Counts of work, which come first: sweeps of the water-filling; homes that took the active set,
    # its iterations, and homes in which it hit its limit; homes that were left for want of a start
    **dict.fromkeys(["sweeps", "fallbacks", "iterations", "unfinished", "unstarted"], "i8"),
    slots="i8",
    solar="?",
    size="f8",
    flow_tolerance="f8",
    price_scale="f8",
    query_scale="f8",  # the largest price with its fee
    largest_weight="f8",
    peak_cost="f8",
    paid_peak="f8",
    peak="f8",  # inf where there is no peak charge
    exact="?",  # Each device that was water-filled has its best schedule.
    serial="i8",  # of the next tree node
    waiting="i8",  # entries on the stack
    moves="i8",
    # Of the last tree that was built: Σ ratio²/w, the right side of its balance, and counts
    stiffness="f8",
    wanted="f8",
    movers="i8",
    pinned="?",
    overdetermined="?",
)
# A node of a tree is a device's segment, known by its last slot, or a slot's bus (device −1). Its
# price is base + ratio·τ, for one unknown τ in each tree. ``arc`` joins it to its parent in
# ``arc_slot``, where the bus's price rises by ``slope`` with the segment's.
NODE = record(
    device="i8", slot="i8", parent="i8", arc="i8", arc_slot="i8", slope="f8",
    base="f8", ratio="f8", excess="f8",
)  # fmt: skip
# A free arc beyond the tree. It leads from node ``tail`` to ``head``, or out of the home (−1).
# Its reduced cost is at_zero + rate·τ. Arc −1 is what a device has left at the end.
LOOP = record(tail="i8", head="i8", arc="i8", slot="i8", slope="f8", at_zero="f8", rate="f8")
MOVE = record(arc="i8", slot="i8", change="f8")
ENTRY = record(device="i8", slot="i8", serial="i8")


class Lists(NamedTuple):
    """The active-set method's lists."""

    nodes: Array  # NODE
    loops: Array  # LOOP: the tree's anchor, and one more
    moves: Array  # MOVE
    stack: Array  # ENTRY: nodes whose trees have changed


class HomeWorkspace(NamedTuple):
    cells: Array  # of the table
    scalars: Array  # SCALARS, (1,)
    lists: Lists

    def take_counts(self) -> Array:
        """Return the counts of work so far, and start them again."""
        counts = self.scalars.view(np.int64)[:5]
        taken, counts[:] = counts.copy(), 0
        return taken


def padded(slots: int) -> int:
    """Round up to whole vectors."""
    return -(-slots // LANES) * LANES


def new_workspace(slots: int, devices: int) -> HomeWorkspace:
    """Allocate for a home with so many devices."""
    scalars = np.zeros(1, SCALARS)
    scalars["slots"], scalars["serial"] = slots, 1
    nodes = slots * (devices + 1)
    lists = Lists(
        np.zeros(nodes, NODE),
        np.zeros(2, LOOP),
        np.zeros(2 * nodes + 2 * slots + 2, MOVE),
        np.zeros(slots * (2 * devices + 4) + nodes + 8, ENTRY),
    )
    return HomeWorkspace(new_table(int(HOME_ROWS + devices * DEVICE_ROWS)), scalars, lists)


@inline
def note_column(slots: int) -> int:
    """Return the column in which a row of inputs notes what it holds.

    A sweep may start in any slot, so it can run into the zeros of one more vector before that.
    """
    return slots + LANES


@inline
def table_of(cells: Array, slots: int) -> Table:
    return as_table(cells, note_column(slots) + 1)


@inline
def rows_of(device: int) -> int:
    """Return the first row of a home's device, which is also that of its first arc."""
    return HOME_ROWS + DEVICE_ROWS * device


@inline
def cost_of(device: Any, arc: int) -> float:
    """Return the offset in: bus price = offset + gain·value, which holds on a free arc."""
    return device.wear if arc else device.cost


@step
def set_slots(table: Table, row: int, start: int, stop: int, value: float) -> None:
    for h in range(start, stop, LANES):
        put(table, row, h, where(counting(h) < stop, value, get(table, row, h)))
