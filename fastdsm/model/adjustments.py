"""The constraints that a solve and its certificate use, derived from those that were given."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array, Floats, by_slot, frozen
from fastdsm.model.devices import Batteries
from fastdsm.model.fleet import Fleet, changed


class Constraint(enum.StrEnum):
    """What a household can miss. Stored plans hold these words."""

    IMPORT = "import limit"
    EXPORT = "export limit"
    RESERVE = "battery reserve"
    DRAIN = "battery drain"
    END_LOW = "battery end level"
    END_HIGH = "battery end level from above"
    ENERGY = "flexible load energy"
    MINIMUM = "flexible load minimum power"
    CUSTOM = "custom load constraints"


def playable(fleet: Fleet) -> tuple[Fleet, tuple[str, ...]]:
    """Return the fleet with its end levels explicit and its reserves in reach, and what changed.

    A battery that starts under its reserve owes only the fastest path of recharging, until that
    path meets the reserve.
    """
    batteries = fleet.batteries
    if batteries is None:
        return fleet, ()
    notes: tuple[str, ...] = ()
    under = np.flatnonzero(batteries.initial_kwh < by_slot(batteries.reserve_kwh)[:, 0] - 1e-12)
    if under.size:
        batteries = replace(batteries, reserve_kwh=_reachable_reserve(fleet, batteries, under))
        owners = ", ".join(repr(fleet.id_of(row)) for row in batteries.household[under[:5]])
        count = "1 battery starts" if under.size == 1 else f"{under.size:,} batteries start"
        notes = (
            f"{count} under reserve_kwh (household {owners}{', ...' if under.size > 5 else ''}); "
            "the reserve is lowered to the fastest path of recharging until it is met.",
        )
    if batteries.final_kwh is None:
        final = np.maximum(batteries.initial_kwh, by_slot(batteries.reserve_kwh)[:, -1])
        batteries = replace(batteries, final_kwh=frozen(final))
    return changed(fleet, batteries=batteries), notes


def _reachable_reserve(fleet: Fleet, batteries: Batteries, under: Array) -> Floats:
    reserve = _per_slot(batteries.reserve_kwh, len(batteries), fleet.slots)
    homes, home_of = np.unique(batteries.household[under], return_inverse=True)
    headroom = _import_headroom(fleet, homes)
    # Batteries of one home share its connection, so they take turns, in the order given.
    waiting = np.arange(under.size)
    while waiting.size:
        turn = waiting[np.unique(home_of[waiting], return_index=True)[1]]
        waiting = np.setdiff1d(waiting, turn)
        rows, home = under[turn], home_of[turn]
        power = _per_slot(batteries.charge_kw[rows] * fleet.slot_hours, rows.size, fleet.slots)
        if batteries.available is not None:
            power[~batteries.available[rows]] = 0.0
        drain = np.zeros(1) if batteries.drain_kwh is None else batteries.drain_kwh[rows]
        drain = _per_slot(drain, rows.size, fleet.slots)
        keep = batteries.retention_per_hour[rows] ** fleet.slot_hours
        gain = batteries.charge_efficiency[rows]
        level, goal = batteries.initial_kwh[rows], reserve[rows, 0]
        behind = np.ones(rows.size, bool)
        for h in range(fleet.slots):
            level = keep * level - drain[:, h]
            wanted = np.maximum(goal - level, 0) / gain
            drawn = behind * np.minimum(np.minimum(power[:, h], headroom[home, h]), wanted)
            headroom[home, h] -= drawn
            behind &= drawn < wanted
            level = np.maximum(level + gain * drawn, 0)
            # A higher level that falls due on the way is a demand of its own, and stands.
            lowered = behind & (reserve[rows, h] <= goal) & (reserve[rows, h] > level)
            reserve[rows[lowered], h] = level[lowered]
    return frozen(reserve)


def _import_headroom(fleet: Fleet, homes: Array) -> Floats:
    """What each home's connection can give beyond the load that cannot move."""
    limit = np.broadcast_to(by_slot(fleet.import_limit_kw), fleet.demand_kwh.shape)[homes]
    room = limit * fleet.slot_hours - fleet.demand_kwh[homes]
    if fleet.solar_kwh is not None:
        room += fleet.solar_kwh[homes]
    if (loads := fleet.flexible_loads) is not None:
        own = np.isin(loads.household, homes)
        least = loads.min_kw[own, None] * fleet.slot_hours * loads.available[own]
        np.subtract.at(room, np.searchsorted(homes, loads.household[own]), least)
    return np.maximum(room, 0)


def _per_slot(values: Floats, rows: int, slots: int) -> Floats:
    """Return a writable (rows, slots) copy of a field."""
    return np.broadcast_to(by_slot(values), (rows, slots)).copy()


def relaxed(fleet: Fleet, shortfalls: Sequence[Shortfall]) -> Fleet:
    """Loosen each constraint of a ``playable`` fleet by exactly what its household misses."""
    missed: dict[str, list[Shortfall]] = {}
    for shortfall in shortfalls:
        missed.setdefault(shortfall.constraint, []).append(shortfall)
    for constraint, misses in missed.items():
        fleet = _loosened(fleet, Constraint(constraint), misses)
    return fleet


def _loosened(fleet: Fleet, constraint: Constraint, misses: list[Shortfall]) -> Fleet:
    kwh = np.array([miss.kwh for miss in misses])
    devices = np.array([miss.device or 0 for miss in misses])
    slots = np.array([miss.slot or 0 for miss in misses])
    if constraint in (Constraint.IMPORT, Constraint.EXPORT):
        name = "import_limit_kw" if constraint is Constraint.IMPORT else "export_limit_kw"
        row_of = int if fleet.ids is None else {id_: n for n, id_ in enumerate(fleet.ids)}.get
        limit = _per_slot(getattr(fleet, name), fleet.households, fleet.slots)
        rows = np.array([row_of(miss.household) for miss in misses])
        np.add.at(limit, (rows, slots), kwh / fleet.slot_hours)
        return changed(fleet, **{name: frozen(limit)})
    if constraint is Constraint.CUSTOM:
        loads = list(fleet.custom_loads)
        for device, miss in zip(devices, misses, strict=True):
            loads[device] = loads[device]._loosened(miss)
        return changed(fleet, custom_loads=tuple(loads))
    if constraint in (Constraint.ENERGY, Constraint.MINIMUM):
        assert fleet.flexible_loads is not None
        energy = fleet.flexible_loads.energy_kwh.copy()
        np.add.at(energy, devices, -kwh if constraint is Constraint.ENERGY else kwh)
        table = replace(fleet.flexible_loads, energy_kwh=frozen(energy))
        return changed(fleet, flexible_loads=table)
    assert fleet.batteries is not None
    batteries = fleet.batteries
    if constraint in (Constraint.RESERVE, Constraint.DRAIN):
        name = "reserve_kwh" if constraint is Constraint.RESERVE else "drain_kwh"
        values = _per_slot(getattr(batteries, name), len(batteries), fleet.slots)
        np.subtract.at(values, (devices, slots), kwh)
        lowered: dict[str, Any] = {name: frozen(values)}
        return changed(fleet, batteries=replace(batteries, **lowered))
    # One end of the interval around final_kwh moves, and the other stays.
    final, tolerance = batteries.final_kwh.copy(), batteries.final_tolerance_kwh.copy()
    np.add.at(final, devices, -kwh / 2 if constraint is Constraint.END_LOW else kwh / 2)
    np.add.at(tolerance, devices, kwh / 2)
    batteries = replace(batteries, final_kwh=frozen(final), final_tolerance_kwh=frozen(tolerance))
    return changed(fleet, batteries=batteries)
