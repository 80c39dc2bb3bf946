"""Join the parts of a plan, each a run of households, into one solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import of_households, table_of
from fastdsm.model.checks import Array, handed_over, stacked
from fastdsm.model.devices import KINDS, Kind
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import with_households
from fastdsm.model.grid_overloads import overloads
from fastdsm.model.schema import declared
from fastdsm.model.solution import Solution

_PER_HOUSEHOLD = ("load_kwh", "error_kwh", "band_kwh", "curtailed_kwh", "bill")


def joined(parts: Sequence[Solution]) -> Solution:
    """Return the parts' households and devices in order, with the first part's prices.

    Where parts give a field in different shapes it takes the fullest, and where only some give
    it the others get the value that leaving it out stands for. A grid's overloads come last.
    """
    plan = parts[0] if len(parts) == 1 else _joined(parts)
    if plan.fleet.grid is None or plan.grid is None:
        return plan
    overloaded = overloads(plan.fleet.grid, plan.grid, plan.fleet.slot_hours)
    return replace(plan, shortfalls=(*of_households(plan.shortfalls), *overloaded))


def _joined(parts: Sequence[Solution]) -> Solution:
    results: dict[str, Any] = {name: _concatenated(parts, name) for name in _PER_HOUSEHOLD}
    for name, kind in KINDS.items():
        schedules = [getattr(part, name) for part in parts]
        results[name] = kind.schedule(*(_concatenated(schedules, n) for n in vars(schedules[0])))
    fleet, shortfalls = joined_fleet([part.fleet for part in parts]), []
    first = dict.fromkeys(("households", "custom_loads", *KINDS), 0)
    for part in parts:
        counts = {name: len(getattr(part.fleet, name) or ()) for name in ("custom_loads", *KINDS)}
        counts["households"] = part.fleet.households
        rows = {name: range(first[name], first[name] + count) for name, count in counts.items()}
        id_of = fleet.id_of if part.fleet.ids is None else None
        shortfalls += [renumbered(miss, rows, id_of) for miss in of_households(part.shortfalls)]
        first = {name: own.stop for name, own in rows.items()}
    return replace(
        parts[0],
        fleet=fleet,
        custom_loads=tuple(load for part in parts for load in part.custom_loads),
        shortfalls=tuple(shortfalls),
        **results,
    )


def renumbered(
    shortfall: Shortfall, rows: Mapping[str, Array | range], id_of: Callable[[int], str] | None
) -> Shortfall:
    """Return a part's shortfall as the whole fleet's.

    ``rows`` gives for "households", "custom_loads" and each kind of device the whole fleet's row of
    each of the part's. ``id_of`` names a row of the whole fleet; None keeps the part's own ids.
    """
    household, device = shortfall.household, shortfall.device
    if id_of is not None:
        household = id_of(int(rows["households"][int(household)]))
    if device is not None and (table := table_of(shortfall.constraint)):
        device = int(rows[table][device])
    return replace(shortfall, household=household, device=device)


def _concatenated(owners: Sequence[object], name: str) -> Array:
    return np.concatenate([getattr(owner, name) for owner in owners])


def joined_fleet(fleets: Sequence[Fleet]) -> Fleet:
    """Return the fleets' households and devices in order. They share any grid's nodes."""
    sizes = [fleet.households for fleet in fleets]
    placed = list(zip(fleets, accumulate(sizes, initial=0), strict=False))
    given: dict[str, Any] = {}
    if any(fleet.ids is not None for fleet in fleets):
        given["ids"] = [
            id_ for fleet, row in placed for id_ in fleet.ids or range(row, row + fleet.households)
        ]
    for name, field in declared(Fleet).items():
        values = [getattr(fleet, name) for fleet in fleets]
        if any(value is not None for value in values):
            values = [np.asarray(field.absent if value is None else value) for value in values]
            same = all(value.ndim == 0 and value == values[0] for value in values)
            given[name] = values[0] if same else handed_over(stacked(values, sizes))
    for name, kind in KINDS.items():
        tables = [(getattr(fleet, name), row) for fleet, row in placed]
        moved = [replace(t, household=t.household + row) for t, row in tables if t is not None]
        given[name] = _joined_table(kind, moved) if moved else None
    given["custom_loads"] = [
        replace(load, household=load.household + row)
        for fleet, row in placed
        for load in fleet.custom_loads
    ]
    if grids := [fleet.grid for fleet in fleets if fleet.grid is not None]:
        nodes = [np.array(-1) if fleet.grid is None else fleet.grid.node for fleet in fleets]
        given["grid"] = with_households(grids[0], stacked(nodes, sizes))
    return Fleet(slot_hours=fleets[0].slot_hours, **given)


def _joined_table(kind: Kind[Any, Any], tables: list[Any]) -> Any:
    def given() -> list[str]:
        return [name for name in kind.fields if any(getattr(t, name) is not None for t in tables)]

    while any(getattr(table, name) is None for table in tables for name in given()):
        tables = [kind.spelt_out(table, given()) for table in tables]
    sizes = [len(table) for table in tables]
    columns = {name: stacked([getattr(t, name) for t in tables], sizes) for name in given()}
    return kind.table(_concatenated(tables, "household"), **columns)
