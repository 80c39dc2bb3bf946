"""A slot's exchange with the grid: the load that a price inside the home calls for, and back.

At a bus price π the home wants the load l with p + w·l = π while it exports, and with
p + fee + w·l = π while it imports. Between the two it holds its load at zero, and it never passes
its limits. Below a bus price of 0 it curtails its solar.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data import workspace as rows
from fastdsm_kernels.data.workspace import (
    ARC_ROWS,
    BUS,
    CAP,
    CURTAIL,
    FEE,
    FLOW,
    HIGH,
    INVERSE_WEIGHT,
    LEAST_LOAD,
    LOAD,
    LOW,
    PRICE,
    REST,
    SOLAR,
    rows_of,
)
from fastdsm_kernels.intrinsics.lanes import LANES, bits, clipped, larger, smaller, splat, where
from fastdsm_kernels.intrinsics.memory import get, put
from fastdsm_kernels.intrinsics.table import Table
from fastdsm_kernels.jit import Array, inline, step
from fastdsm_kernels.tolerances import ROUNDING_KWH


@inline
def wanted_load(table: Table, h: int, above: Any, shift: Any) -> Any:
    """Return the load, limits aside, at a bus price of p + above + shift.

    In a large fleet w is tiny, and the last bit of a price is worth a visible load. A small
    ``shift`` is therefore added last, where it keeps its digits.
    """
    inverse = get(table, INVERSE_WEIGHT, h)
    exported = smaller((above + shift) * inverse, 0.0)
    return larger((above - get(table, FEE, h) + shift) * inverse, exported)


@inline
def load_at_no_cost(table: Table, h: int) -> Any:
    """Return the load at a bus price of 0, which is that of a slot with some solar curtailed."""
    load = wanted_load(table, h, -get(table, PRICE, h), 0.0)
    return clipped(load, get(table, LEAST_LOAD, h), get(table, CAP, h))


@inline
def marginal_cost(table: Table, h: int, load: Any, importing: Any) -> Any:
    fee = where(importing, get(table, FEE, h), 0.0)
    return get(table, PRICE, h) + fee + get(table, rows.WEIGHT, h) * load


@step
def set_cap(table: Table, slots: int, peak: float) -> None:
    for h in range(0, slots, LANES):
        put(table, CAP, h, smaller(get(table, rows.MOST_LOAD, h), peak))


@step
def add_flows(table: Table, slots: int, device: Any, first: int, sign: float) -> None:
    """Add a device's flows to REST, or take them off."""
    for h in range(0, slots, LANES):
        flow = get(table, first + FLOW, h)
        if device.arcs > 1:
            flow += get(table, first + ARC_ROWS + FLOW, h)
        put(table, REST, h, get(table, REST, h) + sign * flow)


@inline
def add_up_flows(table: Table, slots: int, devices: Array, count: int) -> None:
    """Set REST to demand less solar, plus the flows of the first ``count`` devices."""
    for h in range(0, slots, LANES):
        put(table, REST, h, get(table, rows.DEMAND, h) - get(table, SOLAR, h))
    for k in range(count):
        add_flows(table, slots, devices[k], rows_of(k), 1.0)


@step
def settle_loads(table: Table, work: Any) -> bool:
    """Set the load and the curtailment that suit REST best. Return whether the limits allow them.

    A load that rounding left beside zero or a limit is put on it.
    """
    close, beyond = 4 * work.flow_tolerance, splat(0.0)
    for h in range(0, work.slots, LANES):
        load, least, cap = get(table, REST, h), get(table, LEAST_LOAD, h), get(table, CAP, h)
        curtailed = splat(0.0)
        if work.solar:
            wanted, solar = load_at_no_cost(table, h), get(table, SOLAR, h)
            excess = wanted - load
            curtailed = where(excess <= close, 0.0, where(excess >= solar - close, solar, excess))
            load = where(curtailed == excess, wanted, load + curtailed)
        beyond = larger(larger(least - load, load - cap), beyond)
        load = where(abs(load) <= close, 0.0, load)
        load = where(abs(load - cap) <= close, cap, where(abs(load - least) <= close, least, load))
        put(table, LOAD, h, load)
        put(table, CURTAIL, h, curtailed)
    return not bits(beyond > ROUNDING_KWH)


@inline
def _within_arc(table: Table, arc: int, h: int, bus: Any, indifferent: Any) -> Any:
    """Move a bus price to the nearest at which the arc has no reason to change its flow."""
    flow = get(table, arc + FLOW, h)
    least = where(flow < get(table, arc + HIGH, h), indifferent, -np.inf)
    return clipped(bus, least, where(flow > get(table, arc + LOW, h), indifferent, np.inf))


@step
def find_bus_prices(table: Table, slots: int, devices: Array) -> None:
    """Set BUS from the flows and the devices' values. It is exact if they are optimal."""
    for h in range(0, slots, LANES):
        load = get(table, LOAD, h)
        bus = marginal_cost(table, h, load, load > 0)
        put(table, BUS, h, _within_arc(table, CURTAIL, h, bus, splat(0.0)))
    for k in range(devices.size):
        first = rows_of(k)
        for j in range(devices[k].arcs):
            arc, cost = first + j * ARC_ROWS, rows.cost_of(devices[k], j)
            for h in range(0, slots, LANES):
                price = cost + get(table, arc + rows.GAIN, h) * get(table, first + rows.VALUE, h)
                put(table, BUS, h, _within_arc(table, arc, h, get(table, BUS, h), price))
