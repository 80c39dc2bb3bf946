"""Join the parts of a plan, each a run of households, into one solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import accumulate
from typing import Any

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import Constraint
from fastdsm.model.checks import Array, by_slot
from fastdsm.model.fleet import DEVICE_TABLES, Fleet
from fastdsm.model.solution import Solution

_PER_HOUSEHOLD = ("load_kwh", "error_kwh", "band_kwh", "curtailed_kwh", "bill")
TABLE_OF = {
    Constraint.RESERVE: "batteries",
    Constraint.DRAIN: "batteries",
    Constraint.END_LOW: "batteries",
    Constraint.END_HIGH: "batteries",
    Constraint.ENERGY: "flexible_loads",
    Constraint.MINIMUM: "flexible_loads",
    Constraint.CUSTOM: "custom_loads",
}


def joined(parts: Sequence[Solution]) -> Solution:
    """Return the parts' households and devices in order, with the first part's prices.

    Where parts give a field in different shapes it takes the fullest, and where only some give
    it the others get the value that leaving it out stands for.
    """
    if len(parts) == 1:
        return parts[0]
    first_rows = [0, *accumulate(part.fleet.households for part in parts[:-1])]
    results: dict[str, Any] = {name: _stacked(parts, name) for name in _PER_HOUSEHOLD}
    for name in DEVICE_TABLES:
        schedules = [getattr(part, name) for part in parts]
        arrays = {field.name: _stacked(schedules, field.name) for field in fields(schedules[0])}
        results[name] = replace(schedules[0], **arrays)
    return replace(
        parts[0],
        fleet=joined_fleet([part.fleet for part in parts]),
        custom_loads=tuple(load for part in parts for load in part.custom_loads),
        shortfalls=_shortfalls(parts, first_rows),
        **results,
    )


def _stacked(owners: Sequence[object], name: str) -> Array:
    return np.concatenate([getattr(owner, name) for owner in owners])


def joined_fleet(fleets: Sequence[Fleet]) -> Fleet:
    """Return the fleets' households and devices in order."""
    first_rows = [0, *accumulate(fleet.households for fleet in fleets[:-1])]
    placed = list(zip(fleets, first_rows, strict=True))
    sizes, slots = [fleet.households for fleet in fleets], fleets[0].slots
    given: dict[str, Any] = {}
    if any(fleet.ids is not None for fleet in fleets):
        given["ids"] = [
            id_ for fleet, row in placed for id_ in fleet.ids or range(row, row + fleet.households)
        ]
    if any(fleet.solar_kwh is not None for fleet in fleets):
        solar = [0.0 if fleet.solar_kwh is None else fleet.solar_kwh for fleet in fleets]
        given["solar_kwh"] = _widened(solar, sizes, slots)
    for name in ("import_limit_kw", "export_limit_kw", "paid_peak_kw"):
        limits = [getattr(fleet, name) for fleet in fleets]
        same = all(limit.ndim == 0 and limit == limits[0] for limit in limits)
        given[name] = limits[0] if same else _widened(limits, sizes, slots)
    for name in DEVICE_TABLES:
        tables = [(getattr(fleet, name), row) for fleet, row in placed]
        moved = [replace(t, household=t.household + row) for t, row in tables if t is not None]
        given[name] = _devices(moved, slots) if moved else None
    given["custom_loads"] = [
        replace(load, household=load.household + row)
        for fleet, row in placed
        for load in fleet.custom_loads
    ]
    return Fleet(_stacked(fleets, "demand_kwh"), fleets[0].slot_hours, **given)


def _devices(tables: list[Any], slots: int) -> Any:
    columns = {}
    for name in (field.name for field in fields(tables[0])):
        if any(getattr(table, name) is not None for table in tables):
            values = [_explicit(table, name) for table in tables]
            columns[name] = _widened(values, [len(table) for table in tables], slots)
    return replace(tables[0], **columns)


def _explicit(table: Any, name: str) -> Any:
    """Return a device field, or what its being None stands for."""
    if (values := getattr(table, name)) is not None:
        return values
    if name == "final_kwh":
        return np.maximum(table.initial_kwh, by_slot(table.reserve_kwh)[:, -1])
    return {"available": True, "drain_kwh": 0.0}[name]


def _widened(values: list[Any], sizes: list[int], slots: int) -> Array:
    pairs = [(np.asarray(value), size) for value, size in zip(values, sizes, strict=True)]
    if any(value.ndim == 2 for value, _ in pairs):
        return np.concatenate([np.broadcast_to(by_slot(v), (n, slots)) for v, n in pairs])
    return np.concatenate([np.broadcast_to(v, n) for v, n in pairs])


def _shortfalls(parts: Sequence[Solution], first_rows: list[int]) -> tuple[Shortfall, ...]:
    renumbered = []
    earlier = dict.fromkeys(TABLE_OF.values(), 0)
    for part, row in zip(parts, first_rows, strict=True):
        for miss in part.shortfalls:
            household, device = miss.household, miss.device
            if part.fleet.ids is None:
                household = str(int(household) + row)
            if device is not None:
                device += earlier[TABLE_OF[Constraint(miss.constraint)]]
            renumbered.append(replace(miss, household=household, device=device))
        for name in earlier:
            earlier[name] += len(getattr(part.fleet, name) or ())
    return tuple(renumbered)
