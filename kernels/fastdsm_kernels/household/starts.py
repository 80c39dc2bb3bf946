"""Feasible flows for a home: by water-filling each device in turn, or from its own last answer."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import FEASIBLE, State
from fastdsm_kernels.data.workspace import CUT, VALUE, rows_of
from fastdsm_kernels.household.connection import add_flows, add_up_flows, set_cap, settle_loads
from fastdsm_kernels.household.levels import recall_segments
from fastdsm_kernels.household.transfer import read_flows, set_row
from fastdsm_kernels.household.water_filling.segments import fill_device
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step

NO_DONOR = int64(-1)
PEAK_GUESSES = 3  # Each is twice the one before.


@step
def _set_segments(
    table: Table, slots: int, device: Any, first: int, segments: Array, donor: int
) -> None:
    """Cut the day as device ``donor`` last did. Without a donor it is one segment."""
    set_row(table, first + CUT, slots, 0.0)
    if donor != NO_DONOR:
        recall_segments(table, slots, device, first, segments, donor)
    else:
        table[first + CUT, slots - 1] = -1.0 if device.final_low >= device.final_high else 0.0
        table[first + VALUE, slots - 1] = table[rows.PRICE, slots // 2]


@step
def _fill_in_turn(
    table: Table, work: Any, devices: Array, segments: Array, donor: int, held: bool
) -> bool:
    """Water-fill each device, and return whether that gave a feasible schedule.

    Each tries the segments of the devices from ``donor`` on first. It takes the later devices'
    flows on the table as ``held``, or else as absent.
    """
    work.exact = True
    add_up_flows(table, work.slots, devices, devices.size * held)
    for k in range(devices.size):
        device, first = devices[k], rows_of(k)
        if held:
            add_flows(table, work.slots, device, first, -1.0)
        found = False
        if donor != NO_DONOR:
            _set_segments(table, work.slots, device, first, segments, donor + k)
            found = fill_device(table, work, device, first)
        if not found:
            _set_segments(table, work.slots, device, first, segments, NO_DONOR)
            if not fill_device(table, work, device, first):
                return False
        add_flows(table, work.slots, device, first, 1.0)
    return settle_loads(table, work)


@inline
def _unavoidable_peak(table: Table, work: Any) -> float:
    peak = work.paid_peak
    for h in range(work.slots):
        peak = max(peak, table[rows.DEMAND, h] - table[rows.SOLAR, h])
    return peak


@inline
def fill_home(table: Table, work: Any, state: State, home: Any, devices: Array, donor: int) -> bool:
    """Schedule the devices in turn, and return whether that gave a feasible schedule.

    Under a peak charge they first try to keep to the peak that the demand causes anyway. As a last
    resort they start from the flows of phase one, if the home has any.
    """
    peak = _unavoidable_peak(table, work) if work.peak_cost else np.inf
    first, stop = 0 if work.peak_cost else PEAK_GUESSES, PEAK_GUESSES + 1 + (home.stage == FEASIBLE)
    for attempt in range(first, stop):
        set_cap(table, work.slots, peak * (1 << attempt) if attempt < PEAK_GUESSES else np.inf)
        if attempt > PEAK_GUESSES:
            read_flows(table, work.slots, state, devices)
        if _fill_in_turn(table, work, devices, state.segments, donor, attempt > PEAK_GUESSES):
            return True
    return False


@inline
def resume(table: Table, work: Any, state: State, home: Any, devices: Array) -> None:
    """Take up the flows that a home has stored, with their segments unless phase one found them."""
    read_flows(table, work.slots, state, devices)
    for k in range(devices.size):
        donor = NO_DONOR if home.stage == FEASIBLE else home.first + k
        _set_segments(table, work.slots, devices[k], rows_of(k), state.segments, donor)
