"""Phase one: give a home feasible flows, or those that fall short by the least energy."""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import FEASIBLE, Inputs, State, record
from fastdsm_kernels.data.workspace import ARC_ROWS, FLOW, rows_of
from fastdsm_kernels.household.feasibility.network import cell, lay_out, read_back
from fastdsm_kernels.household.feasibility.simplex import Network, minimise
from fastdsm_kernels.household.transfer import load_home, write_flows
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, kernel, step
from fastdsm_kernels.tolerances import ROUNDING_KWH

# What can be missed, numbered as the model's ``Miss``
IMPORT, EXPORT, LOW, DRAIN, END_LOW, END_HIGH, TOTAL_LOW, TOTAL_HIGH = map(int64, range(8))
MISS = record(kind="i8", row="i8", slot="i8", kwh="f8")


def most_misses(slots: int, devices: int) -> int:
    return (slots + 2) * (2 * devices + 1)


@step
def _note(found: Array, count: int, kind: int, row: int, slot: int, kwh: float) -> int:
    found[count].kind, found[count].row, found[count].slot, found[count].kwh = kind, row, slot, kwh
    return count + (kwh > ROUNDING_KWH)


@inline
def _list_misses(
    table: Table, slots: int, inputs: Inputs, home: Any, devices: Array, found: Array
) -> int:
    count = int64(0)
    for k in range(devices.size):
        device, first = devices[k], rows_of(k)
        row, level = int64(device.row), device.initial
        for h in range(slots):
            missed = table[first + rows.LEVEL, h]
            level = device.retention * level - table[first + rows.DRAIN, h] * device.drains + missed
            level += table[first + rows.GAIN, h] * table[first + FLOW, h]
            level += device.out_gain * table[first + ARC_ROWS + FLOW, h]
            if device.storage:
                count = _note(found, count, DRAIN, row, h, missed)
                count = _note(found, count, LOW, row, h, cell(inputs.low, row, h) - level)
        under, over = END_LOW, END_HIGH
        if not device.storage:  # A generator's level is minus its total.
            under, over = (TOTAL_HIGH, TOTAL_LOW) if device.least < 0 else (TOTAL_LOW, TOTAL_HIGH)
        count = _note(found, count, under, row, slots - 1, device.final_low - level)
        count = _note(found, count, over, row, slots - 1, level - device.final_high)
    for h in range(slots):
        above = table[rows.LOAD, h] - table[rows.MOST_LOAD, h]
        beyond = max(above, table[rows.LEAST_LOAD, h] - table[rows.LOAD, h])
        count = _note(found, count, IMPORT if above > 0 else EXPORT, int64(home.row), h, beyond)
    return count


@kernel
def phase_one(
    inputs: Inputs, state: State, index: int, cells: Array, scalars: Array, network: Network,
    found: Array,
) -> int:  # fmt: skip
    """Store the flows of least shortfall for one home, and list what it misses in ``found``.

    Return the entries, or −1 if the simplex method hit its limit and so proved nothing. A row there
    is a household's for a limit, and a primitive's otherwise.
    """
    home, work = state.homes[index], scalars[0]
    table = rows.table_of(cells, work.slots)
    devices = state.devices[home.first : home.first + home.devices]
    load_home(table, work, inputs, home, devices)
    arcs = lay_out(table, work.slots, inputs, devices, network.arcs)
    if not minimise(network, 1 + work.slots * (1 + devices.size), arcs):
        return -1
    read_back(table, work.slots, devices, network.arcs)
    write_flows(table, state, devices)
    home.stage = FEASIBLE
    return _list_misses(table, work.slots, inputs, home, devices, found)
