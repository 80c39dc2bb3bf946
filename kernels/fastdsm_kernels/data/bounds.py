"""Each device's bounds in one slot."""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.data.layout import CAN_CHARGE, CAN_DISCHARGE, Devices
from fastdsm_kernels.jit import Array, inline


@inline
def cell(array: Array, row: int, h: int) -> Any:
    """Index an array that may have length 1 on either axis."""
    return array[row * (array.shape[0] > 1), h * (array.shape[1] > 1)]


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def snap(value: float, low: float, high: float, dust: float) -> float:
    """Clip, and put a value that rounding left just inside a bound on it."""
    return low if value <= low + dust else high if value >= high - dust else value


@inline
def power_bounds(devices: Devices, battery: Any, h: int) -> tuple[float, float]:
    """Return the most that a battery can charge and discharge.

    Twice what the capacity allows stands in for a higher limit. It keeps every arc finite, and
    binds only on a schedule that charges and discharges at once.
    """
    directions = cell(devices.directions, battery.row, h)
    room = battery.capacity + cell(devices.drain, battery.row, h)
    charge = min(battery.charge, room * (2.0 / battery.charge_efficiency))
    discharge = min(battery.discharge, 2.0 * battery.capacity * battery.discharge_efficiency)
    return (
        charge if directions & CAN_CHARGE else 0.0,
        discharge if directions & CAN_DISCHARGE else 0.0,
    )


@inline
def level_bounds(devices: Devices, battery: Any, h: int) -> tuple[float, float]:
    """Return the least and the most that a battery may hold at the end of slot h."""
    low, high = cell(devices.reserve, battery.row, h), battery.capacity
    if h == devices.fee.size - 1:
        low, high = max(low, battery.final_low), min(high, battery.final_high)
    return min(low, high), high


@inline
def draw_bounds(devices: Devices, tank: Any, h: int) -> tuple[float, float]:
    if tank.window < 0 or devices.windows[tank.window, h]:
        return tank.low, tank.high
    return 0.0, 0.0


@inline
def load_bounds(devices: Devices, row: int, h: int) -> tuple[float, float]:
    return -cell(devices.export_limit, row, h), cell(devices.import_limit, row, h)
