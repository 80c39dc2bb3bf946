"""The pass: homes answer a price, each by the quickest method that is exact for it.

A home with one device at most, and no peak charge, is solved by water-filling. For any other, that
gives a start, and the active-set method finishes it. Later passes start from its last flows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import FEASIBLE, FILLED, IN_DOUBT, PIVOTED, Inputs, State
from fastdsm_kernels.data.workspace import HomeWorkspace, Lists
from fastdsm_kernels.household.active_set.iteration import minimise, record_active_set
from fastdsm_kernels.household.active_set.peak import add_peak_sensitivity, share_peak_charge
from fastdsm_kernels.household.starts import NO_DONOR, fill_home, resume
from fastdsm_kernels.household.sums import add_home
from fastdsm_kernels.household.transfer import (
    load_home,
    load_prices,
    prefetch_home,
    read_row,
    write_flows,
    write_results,
    write_row,
)
from fastdsm_kernels.household.water_filling.lone_device import burning_pays, finish_lone_device
from fastdsm_kernels.intrinsics.machine import take_ticket
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, kernel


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


@inline
def _donor(home: Any, previous: Any) -> int:
    """Return the first device of the home whose segments are the best guess for this one's."""
    if home.stage == FILLED:
        return int64(home.first)
    alike = previous.stratum == home.stratum and previous.devices == home.devices
    return int64(previous.first) if alike and previous.stage >= FILLED else NO_DONOR


@inline
def _solve(
    table: Table, work: Any, state: State, home: Any, devices: Array, lists: Lists, donor: int
) -> int:
    """Solve the home on the table. Return its new stage, which is IN_DOUBT if it found no start."""
    if home.stage != PIVOTED and fill_home(table, work, state, home, devices, donor):
        alone = devices.size <= 1 and not work.peak_cost
        if alone and work.exact and not burning_pays(table, work, devices):
            return FILLED
    elif home.stage == PIVOTED or home.stage == FEASIBLE:
        resume(table, work, state, home, devices)
    else:
        work.unstarted += 1
        return IN_DOUBT
    work.fallbacks += 1
    work.unfinished += not minimise(table, work, devices, lists)
    return PIVOTED


@inline
def _report(
    table: Table,
    work: Any,
    state: State,
    index: int,
    devices: Array,
    lists: Lists,
    query: Query,
    sums: Array,
) -> None:
    """Add a solved home to the sums, and store what the next pass or the plan needs of it."""
    home, final = state.homes[index], query.number < 0
    count = query.stands_for[home.stratum]
    if home.stage == FILLED:
        finish_lone_device(table, work, devices, state.segments, int64(home.first), final)
    else:
        if work.peak_cost:
            add_peak_sensitivity(table, work, devices, lists, count, sums)
        record_active_set(table, work, devices, state.segments, int64(home.first))
    add_home(table, work, devices, count, sums)
    if final or home.stage == PIVOTED:
        write_flows(table, state, devices)
    if final and work.peak_cost:
        share_peak_charge(table, work)
        write_row(table, rows.SPARE, state.peak_price, index)
    if final:
        write_results(table, work, state, index, devices)
    home.answered = query.number


@kernel
def respond(
    inputs: Inputs, state: State, queue: Queue, query: Query, workspace: HomeWorkspace, sums: Array
) -> bool:
    """Take chunks of homes from a queue that threads share, and fill each chunk's part of ``sums``.

    Return whether the queue is empty. The work is counted in the workspace's scalars.
    """
    work, lists = workspace.scalars[0], workspace.lists
    table = rows.table_of(workspace.cells, work.slots)
    homes, members, taken = state.homes, queue.members, 0
    read_row(table, rows.FEE, work.slots, inputs.fee, int64(0), 1.0)
    while taken < queue.quota:
        chunk = take_ticket(queue.next_chunk)
        if chunk >= queue.price_rows.size:
            return True
        start, stop, own_sums = queue.starts[chunk], queue.starts[chunk + 1], sums[chunk]
        for row in range(own_sums.shape[0]):
            for h in range(own_sums.shape[1]):
                own_sums[row, h] = 0.0
        for i in range(start, stop):
            home, previous = homes[members[i]], homes[members[max(i - 1, start)]]
            devices = state.devices[home.first : home.first + home.devices]
            prefetch_home(inputs, state, homes[members[min(i + 1, stop - 1)]])
            if query.per_household or i == start:
                row = int64(home.row) if query.per_household else queue.price_rows[chunk]
                load_prices(table, work, query.price, query.weight, row)
            load_home(table, work, inputs, home, devices)
            home.stage = _solve(table, work, state, home, devices, lists, _donor(home, previous))
            if home.stage != IN_DOUBT:
                _report(table, work, state, members[i], devices, lists, query, own_sums)
        taken += stop - start + 1
    return False
