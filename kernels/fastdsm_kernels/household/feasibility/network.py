"""A home as a flow network in which every bound that may give has an elastic arc beside it.

    nodes   ground; H buses; H levels for each device
    arcs    for each device, H for each of its arcs and H for its drain; H for curtailment;
            then the levels and the connection, each followed by its elastic arcs

An elastic arc costs 1 for each kWh, or far less at a soft end, and nothing else costs anything.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.layout import Inputs
from fastdsm_kernels.data.workspace import ARC_ROWS, FLOW, GAIN, HIGH, LOW, REST, rows_of
from fastdsm_kernels.household.feasibility.simplex import Network, new_network
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, int64, step

# Where shortfalls tie, a level gives way before a trip does, and a trip before a fuse.
DRAIN_COST, LIMIT_COST = 1 + 1e-9, 1 + 2e-9
SOFT_END_COST = 1e-3
GROUND = int64(0)


def network_for(slots: int, devices: int) -> Network:
    return new_network(1 + slots * (1 + devices), slots * (4 + 6 * devices) + devices)


@inline
def cell(array: Array, row: int, h: int) -> Any:
    """Index an array that may have length 1 on either axis."""
    return array[row * (array.shape[0] > 1), h * (array.shape[1] > 1)]


@step
def _put_arc(
    arc: Any, tail: int, head: int, gain: float, cost: float, low: float, high: float, flow: float
) -> None:
    arc.tail, arc.head, arc.gain, arc.cost = tail, head, gain, cost
    arc.low, arc.high, arc.flow, arc.free = low, high, min(max(flow, low), high), False


@step
def _stretch(arcs: Array, at: int, flow: float, under: float, over: float, cost: float) -> int:
    """Let arc ``at`` carry ``flow``, with arcs under and over its bounds. Return the next."""
    arc, at = arcs[at], at + 1
    tail, head = int64(arc.tail), int64(arc.head)
    if under > 0:
        _put_arc(arcs[at], tail, head, arc.gain, -cost, -under, 0.0, flow - arc.flow)
        at += 1
    if over > 0:
        _put_arc(arcs[at], tail, head, arc.gain, cost, 0.0, over, flow - arc.flow)
        at += 1
    return at


@inline
def lay_out(table: Table, slots: int, inputs: Inputs, devices: Array, arcs: Array) -> int:
    """Lay out the home on the table with its devices idle. Return the number of arcs."""
    at = slots * (3 * devices.size + 1)
    for h in range(slots):
        table[REST, h] = table[rows.DEMAND, h] - table[rows.SOLAR, h]
    for k in range(devices.size):
        device, first = devices[k], rows_of(k)
        level = device.initial
        for h in range(slots):
            bus, store = 1 + h, 1 + slots * (1 + k) + h
            level *= device.retention
            for j in range(2):
                arc = arcs[slots * (3 * k + j) + h]
                row = first + j * ARC_ROWS
                used = j < device.arcs
                gain = table[row + GAIN, h] if used else 1.0
                _put_arc(
                    arc,
                    bus,
                    store,
                    gain,
                    0.0,
                    used * table[row + LOW, h],
                    used * table[row + HIGH, h],
                    0.0,
                )
                table[REST, h] += arc.flow
                level += gain * arc.flow
            drain = table[first + rows.DRAIN, h] * device.drains
            missed = arcs[slots * (3 * k + 2) + h]
            _put_arc(missed, GROUND, store, 1.0, DRAIN_COST, 0.0, max(drain, 0.0), drain - level)
            level += missed.flow - drain
            low, high = table[first + rows.LEVEL_LOW, h], table[first + rows.LEVEL_HIGH, h]
            later = store + 1 if h < slots - 1 else GROUND
            _put_arc(arcs[at], store, later, device.retention, 0.0, low, high, level)
            under = over = np.inf if h == slots - 1 and device.least >= 0 else 0.0  # A load's total
            if device.storage:  # It can go down to empty, and up to full.
                under, over = low, cell(inputs.high, device.row, h) - high
            if device.soft_end and h == slots - 1:  # Only the way down to its own floor is cheap.
                floor = min(max(cell(inputs.low, device.row, h), 0.0), low)
                at = _stretch(arcs, at, level, low - floor, over, SOFT_END_COST)
                if floor > 0:
                    _put_arc(
                        arcs[at], store, later, device.retention, -1.0, -floor, 0.0, level - floor
                    )
                    at += 1
            else:
                at = _stretch(arcs, at, level, under, over, 1.0)
    for h in range(slots):
        curtailed, least = arcs[slots * 3 * devices.size + h], table[rows.LEAST_LOAD, h]
        _put_arc(
            curtailed, 1 + h, GROUND, 1.0, 0.0, 0.0, table[rows.SOLAR, h], least - table[REST, h]
        )
        load = table[REST, h] + curtailed.flow
        _put_arc(arcs[at], GROUND, 1 + h, 1.0, 0.0, least, table[rows.MOST_LOAD, h], load)
        at = _stretch(arcs, at, load, np.inf, np.inf, LIMIT_COST)
    return at


@inline
def read_back(table: Table, slots: int, devices: Array, arcs: Array) -> None:
    """Put the network's flows on the table, with the drain that was missed in LEVEL."""
    for h in range(slots):
        table[rows.LOAD, h] = (
            table[rows.DEMAND, h] - table[rows.SOLAR, h] + arcs[slots * 3 * devices.size + h].flow
        )
        for k in range(devices.size):
            table[rows_of(k) + rows.LEVEL, h] = arcs[slots * (3 * k + 2) + h].flow
            for j in range(2):
                table[rows_of(k) + j * ARC_ROWS + FLOW, h] = flow = arcs[
                    slots * (3 * k + j) + h
                ].flow
                table[rows.LOAD, h] += flow
