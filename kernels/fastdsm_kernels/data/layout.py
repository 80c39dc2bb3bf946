"""The arrays that Python and the household kernels share. Energies are kWh in a slot.

To the kernels every device is a store. Its *flow* is what it adds to the home's load, and its
*level* follows from the flows. An energy-limited device is a store without losses, whose level is
its total so far and is bounded only at the end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastdsm_kernels.jit import Array


def record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


HOME = record(
    row="i4",  # in the arrays of shape (households, H)
    first="i4",  # of its devices
    devices="i4",
    stratum="u2",  # Homes of one stratum stand for each other in a sample.
    solar="?",
    stage="u1",
    size="f8",  # its largest flow or level
    paid_peak="f8",
    answered="i8",  # the last query that it answered without writing its schedule, or -1
)
# What a home's part of ``State`` holds: nothing; nothing, and it waits for phase one; feasible
# flows; the segments of its one device; the flows and segments of the active-set method.
BLANK, IN_DOUBT, FEASIBLE, FILLED, PIVOTED = range(5)

DEVICE = record(
    row="i4",  # in its primitive's arrays
    storage="?",
    drains="?",
    soft_end="?",  # whether its end level gives way before all else
    arcs="u1",  # 2 if it can also discharge
    least="f8",  # The first arc's flow in an open slot runs from here
    most="f8",  # to here,
    most_out="f8",  # and the second arc's from minus this to 0.
    cost="f8",  # for each kWh that the first arc delivers, so minus that for a kWh drawn
    wear="f8",  # the same for the second arc
    out_gain="f8",  # kWh of level for a kWh discharged
    retention="f8",
    initial="f8",
    final_low="f8",
    final_high="f8",
    value="f8",  # Written by the solver: the dual of an energy-limited device's total
)

# A run of slots over which a device's level is at no bound, and all that is needed to find its
# value of energy again: the home's load in a slot where it is marginal, or else the value itself.
SEGMENT = record(stop="i2", marginal="i2", bound="i1", arc="i1", hint="f4")

# Rows of a pass's sums, of shape (JACOBIAN + H, H). With d the demand and J = −∂l/∂p they hold
# Σ (l − d), Σ (l² − d²), Σ J·(w·l), the homes' own costs, and from row JACOBIAN on the lower
# triangle of Σ J.
SHIFT, SQUARES, DRIFT, COST, JACOBIAN = range(5)


class Inputs(NamedTuple):
    """Read-only. Those marked * have length 1 on an axis along which they are constant."""

    demand: Array  # (households, H)
    solar: Array  # (households, H), or no rows
    import_limit: Array  # * (households, H)
    export_limit: Array  # * (households, H)
    fee: Array  # (1, H)
    can_charge: Array  # * (stores, H)
    can_discharge: Array  # * (stores, H)
    gain: Array  # * (stores, H)
    drain: Array  # * (stores, H)
    low: Array  # * (stores, H)
    high: Array  # * (stores, H)
    available: Array  # * (energy-limited devices, H)
    peak_cost: float  # for each kWh by which a home's largest load passes its paid peak


class State(NamedTuple):
    """The schedules and their duals, and what a home keeps from one pass to the next."""

    homes: Array  # HOME, for those with devices or solar
    devices: Array  # DEVICE, home by home
    segments: Array  # SEGMENT, (H, devices): most rows are never touched, and take no memory
    load: Array  # (households, H)
    curtailed: Array  # (households, H)
    charge: Array  # (stores, H)
    discharge: Array
    level: Array
    value: Array  # the dual of each level
    flow: Array  # (energy-limited devices, H), never negative
    bus_price: Array  # (homes, H): what a kWh is worth inside the home
    peak_price: Array  # (homes, H), or no rows: the peak charge, shared among the slots
