"""The pass: homes answer a price, each by the quickest method that is exact for it.

A home with one device at most, and no peak charge, is solved by water-filling. For any other, that
gives a start, device by device, and the active-set method finishes it. From then on it starts from
its own last flows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import (
    FEASIBLE,
    FILLED,
    IN_DOUBT,
    PIVOTED,
    Inputs,
    State,
)
from fastdsm_kernels.data.workspace import CUT, VALUE, Workspace, rows_of
from fastdsm_kernels.household.active_set.iteration import minimise, record_active_set
from fastdsm_kernels.household.active_set.peak import add_peak_sensitivity, share_peak_charge
from fastdsm_kernels.household.connection import (
    add_up_flows,
    find_bus_prices,
    set_cap,
    settle_loads,
)
from fastdsm_kernels.household.levels import recall_segments, segment_stop, spread_value
from fastdsm_kernels.household.sums import add_home
from fastdsm_kernels.household.transfer import (
    load_home,
    load_prices,
    prefetch_home,
    read_flows,
    read_row,
    set_row,
    write_flows,
    write_results,
    write_row,
)
from fastdsm_kernels.household.water_filling.lone_device import (
    burning_pays,
    mark_curtailing_slots,
    record_segments,
)
from fastdsm_kernels.household.water_filling.segments import fill_device
from fastdsm_kernels.intrinsics.machine import take_ticket
from fastdsm_kernels.jit import Array, inline, int64, kernel, step

NONE = int64(-1)
# The counts that a pass keeps: sweeps of the water-filling, iterations of the active set, homes
# that took it, homes in which it hit its limit, and homes that were left for want of a start
SWEEPS, ITERATIONS, PIVOTED_HOMES, UNFINISHED, UNSTARTED, COUNTS = range(6)


class Query(NamedTuple):
    price: Array  # p, (rows, H)
    weight: Array  # w, (rows or 1, H)
    per_household: bool  # Whether a home's row of both is its own, and not its chunk's
    stands_for: Array  # how many homes each of a stratum is counted as
    number: int  # −1 if schedules and duals are wanted, and not only sums


class Queue(NamedTuple):
    members: Array  # in ``State.homes``
    starts: Array  # of the chunks, and the last one's end
    price_rows: Array  # of the chunks
    quota: int  # The homes after which a call returns, so that Python sees Ctrl-C
    next_chunk: Array  # (1,)


@step
def _forget_segments(table: Array, slots: int, first: int) -> None:
    """Make the day one segment. It ends at a bound if it must, or if the device is a generator."""
    set_row(table, first + CUT, slots, 0.0)
    table[first + VALUE, slots - 1] = table[rows.PRICE, slots // 2]


@step
def _fill_in_turn(
    table: Array, work: Any, devices: Array, segments: Array, donor: int, held: bool, counts: Array
) -> bool:
    """Water-fill each device, and return whether that gave a feasible schedule.

    Each starts from the segments of the devices from ``donor`` on, if any. It takes the flows of
    the later devices as ``held``, or else as absent.
    """
    for k in range(devices.size):
        device, first = devices[k], rows_of(k)
        add_up_flows(table, work.slots, devices, devices.size if held else k, k)
        for recalled in range(donor != NONE, -1, -1):
            _forget_segments(table, work.slots, first)
            if recalled:
                recall_segments(table, work.slots, device, first, segments, donor + k)
            elif device.final_low >= device.final_high:
                table[first + CUT, work.slots - 1] = -1.0
            sweeps, found = fill_device(table, work, device, first, recalled > 0)
            counts[SWEEPS] += sweeps
            if found:
                break
        else:
            return False
    add_up_flows(table, work.slots, devices, devices.size, NONE)
    return settle_loads(table, work)


@inline
def _likely_peak(table: Array, work: Any) -> float:
    """Guess the peak that a home will choose: what its demand causes anyway."""
    peak = work.paid_peak
    for h in range(work.slots):
        peak = max(peak, table[rows.DEMAND, h] - table[rows.SOLAR, h])
    return peak


@inline
def _start(
    table: Array, work: Any, state: State, home: Any, devices: Array, donor: int, counts: Array
) -> bool:
    """Put feasible flows on the table, and return whether any were found."""
    if home.stage == PIVOTED:
        read_flows(table, work.slots, state, devices)
        for k in range(devices.size):
            _forget_segments(table, work.slots, rows_of(k))
            recall_segments(
                table, work.slots, devices[k], rows_of(k), state.segments, home.first + k
            )
        return True
    # A peak is tried from a guess upward, and at last the flows of phase one are held.
    peak = _likely_peak(table, work) if work.peak_cost else np.inf
    for attempt in range(0 if work.peak_cost else 3, 4 + (home.stage == FEASIBLE)):
        set_cap(table, work.slots, peak * 2.0**attempt if attempt < 3 else np.inf)
        if attempt == 4:
            read_flows(table, work.slots, state, devices)
        if _fill_in_turn(table, work, devices, state.segments, donor, attempt == 4, counts):
            return True
    return False


@inline
def _start_from_phase_one(table: Array, work: Any, state: State, devices: Array) -> None:
    read_flows(table, work.slots, state, devices)
    for k in range(devices.size):
        _forget_segments(table, work.slots, rows_of(k))


@inline
def _spread_values(table: Array, slots: int, first: int) -> None:
    start = 0
    while start < slots:
        stop = segment_stop(table, slots, first, start)
        spread_value(table, slots, first, start, stop, table[first + VALUE, stop - 1])
        start = stop


@inline
def _answer(
    state: State,
    index: int,
    donor: int,
    query: Query,
    workspace: Workspace,
    sums: Array,
    counts: Array,
) -> None:
    """Solve the home on the table, add it to the sums, and store what is wanted of it."""
    table, work, lists = workspace.table, workspace.scalars[0], workspace.lists
    home = state.homes[index]
    devices, count = (
        state.devices[home.first : home.first + home.devices],
        query.stands_for[home.stratum],
    )
    started = _start(table, work, state, home, devices, donor, counts)
    if not started and home.stage != FEASIBLE:
        home.stage = IN_DOUBT
        counts[UNSTARTED] += 1
        return
    lone = started and home.stage != PIVOTED and devices.size <= 1 and not work.peak_cost
    if lone and not (devices.size and burning_pays(table, work, devices[0], rows_of(0))):
        mark_curtailing_slots(table, work)
        if devices.size:
            record_segments(table, work, devices[0], rows_of(0), state.segments, int64(home.first))
        if query.number < 0:
            if devices.size:
                _spread_values(table, work.slots, rows_of(0))
            find_bus_prices(table, work.slots, devices)
        home.stage = FILLED
    else:
        if not started:
            _start_from_phase_one(table, work, state, devices)
        iterations, finished = minimise(table, work, devices, lists)
        counts[ITERATIONS] += iterations
        counts[PIVOTED_HOMES] += 1
        counts[UNFINISHED] += not finished
        if work.peak_cost:
            add_peak_sensitivity(table, work, devices, lists, count, sums)
            share_peak_charge(table, work)
            write_row(table, rows.SPARE, state.peak_price, index)
        record_active_set(table, work, devices, state.segments, int64(home.first))
        home.stage = PIVOTED
    add_home(table, work, devices, count, sums)
    if query.number < 0 or home.stage == PIVOTED:
        write_flows(table, state, devices)
    if query.number < 0:
        write_results(table, work, state, index, devices)
    home.answered = query.number


@inline
def _donor(homes: Array, index: int, previous: int) -> int:
    """Return the first device of the home whose segments are the best guess for this one's."""
    home, other = homes[index], homes[previous]
    if home.stage == FILLED:
        return int64(home.first)
    alike = other.stage >= FILLED and (other.stratum, other.devices) == (home.stratum, home.devices)
    return int64(other.first) if alike else NONE


@kernel
def respond(
    inputs: Inputs, state: State, queue: Queue, query: Query, workspace: Workspace, sums: Array,
    counts: Array,
) -> bool:  # fmt: skip
    """Take chunks of homes from a queue that threads share, and fill each chunk's part of ``sums``.

    Add to ``counts``, and return whether the queue is empty.
    """
    table, work, homes, members = workspace.table, workspace.scalars[0], state.homes, queue.members
    read_row(table, rows.FEE, work.slots, inputs.fee, int64(0), 1.0)
    taken = 0
    while taken < queue.quota:
        chunk = take_ticket(queue.next_chunk)
        if chunk >= queue.price_rows.size:
            return True
        start, stop, own_sums = queue.starts[chunk], queue.starts[chunk + 1], sums[chunk]
        for row in range(own_sums.shape[0]):
            for h in range(own_sums.shape[1]):
                own_sums[row, h] = 0.0
        for i in range(start, stop):
            home = homes[members[i]]
            prefetch_home(inputs, homes[members[min(i + 1, stop - 1)]], state.devices)
            if query.per_household or i == start:
                row = int64(home.row) if query.per_household else queue.price_rows[chunk]
                load_prices(table, work, query.price, query.weight, row)
            load_home(
                table, work, inputs, home, state.devices[home.first : home.first + home.devices]
            )
            donor = _donor(homes, members[i], members[max(i - 1, start)])
            _answer(state, members[i], donor, query, workspace, own_sums, counts)
        taken += stop - start + 1
    return False
