"""The constraints that a solve and its certificate use, derived from those that were given."""

from __future__ import annotations

import enum
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastdsm.errors import InputError, Shortfall
from fastdsm.model.checks import Array, Floats, by_slot, frozen
from fastdsm.model.devices import KINDS
from fastdsm.model.devices.stores import SOFT_END, full
from fastdsm.model.fleet import Fleet, changed
from fastdsm.model.grid_overloads import Overload


class Constraint(enum.StrEnum):
    """What a household can miss besides its devices' constraints. Stored plans hold these words."""

    IMPORT = "import limit"
    EXPORT = "export limit"
    CUSTOM = "custom load constraints"


_LIMITS = {Constraint.IMPORT: "import_limit_kw", Constraint.EXPORT: "export_limit_kw"}


def playable(fleet: Fleet) -> tuple[Fleet, tuple[str, ...]]:
    """Return the fleet as a solve takes it, and notes on what changed.

    End states are spelt out, and those that nobody gave are moved into reach. A store that starts
    under its lower bound owes only the fastest way back.
    """
    site, tables, notes = Connections(fleet), {}, []
    for kind, table in fleet.tables():
        tables[kind.name], own = kind.playable(table, site)
        notes += own
    return changed(fleet, **tables), tuple(notes)


@dataclass(eq=False)
class Connections:
    """What the homes' connections leave for their stores, in kWh by home and slot."""

    fleet: Fleet
    _taken: list[tuple[Array, Floats]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.slots, self.slot_hours = self.fleet.slots, self.fleet.slot_hours

    def id_of(self, row: int) -> str:
        return self.fleet.id_of(row)

    @cached_property
    def least_headroom(self) -> float:
        """What every home can draw beyond its demand, in every slot."""
        limit = float(self.fleet.import_limit_kw.min()) * self.slot_hours
        return limit if limit == np.inf else limit - float(self.fleet.demand_kwh.max())

    def headroom(self, homes: Array) -> Floats:
        """Return what is left beyond the load that cannot move, and what was taken so far."""
        room, used = self._room(homes), list(self._taken)
        if loads := self.fleet.flexible_loads:
            own = np.isin(loads.household, homes)
            least = loads.min_kw[own, None] * self.slot_hours * loads.available[own]
            used.append((loads.household[own], least))
        order = np.argsort(homes)
        for owners, kwh in used:
            own = np.isin(owners, homes)
            np.subtract.at(room, order[np.searchsorted(homes, owners[own], sorter=order)], kwh[own])
        return np.maximum(room, 0)

    def take(self, homes: Array, drawn_kwh: Floats) -> None:
        self._taken.append((homes, drawn_kwh))

    def draw_bounds(self, homes: Array) -> tuple[Floats, Floats]:
        """Return the least and the most that a device can draw, if it is its home's only one.

        How several should share a connection is for the solvers to find, so those get no bounds.
        """
        owners = [table.household for _, table in self.fleet.tables()]
        owners.append(np.array([load.household for load in self.fleet.custom_loads], np.int64))
        alone = by_slot(np.bincount(np.concatenate(owners))[homes] == 1)
        outlet = self._limit(self.fleet.export_limit_kw, homes) + self.fleet.demand_kwh[homes]
        return np.where(alone, -outlet, -np.inf), np.where(alone, self._room(homes), np.inf)

    def _room(self, homes: Array) -> Floats:
        room = self._limit(self.fleet.import_limit_kw, homes) - self.fleet.demand_kwh[homes]
        return room if self.fleet.solar_kwh is None else room + self.fleet.solar_kwh[homes]

    def _limit(self, kw: Floats, homes: Array) -> Floats:
        return by_slot(kw[homes] if kw.ndim else kw) * self.slot_hours


def table_of(constraint: str) -> str | None:
    """Return the fleet's field in which a shortfall's ``device`` is a row; None for a limit."""
    if constraint in _LIMITS:
        return None
    if constraint == Constraint.CUSTOM:
        return "custom_loads"
    for name, kind in KINDS.items():
        if constraint.startswith(f"{kind.words} "):
            return name
    raise InputError(f"a shortfall names the constraint {constraint!r}, which no device has.")


def of_households(shortfalls: Iterable[Shortfall]) -> list[Shortfall]:
    """Leave out the overloads of a grid, which belong to no household."""
    return [miss for miss in shortfalls if not isinstance(miss, Overload)]


def binding(shortfalls: Iterable[Shortfall]) -> list[Shortfall]:
    """Return those that make a plan infeasible: all but the ends that nobody gave."""
    return [miss for miss in shortfalls if SOFT_END not in miss.constraint]


def shortfall_notes(shortfalls: Sequence[Shortfall]) -> list[str]:
    """Return what a plan says of the households' shortfalls that it was made with."""
    own, notes = of_households(shortfalls), []
    if missed := binding(own):
        notes.append(
            f"{len({miss.household for miss in missed}):,} household(s) cannot meet their "
            "constraints and were planned for the least shortfall, "
            f"{sum(miss.kwh for miss in missed):.6g} kWh in all."
        )
    if homes := {miss.household for miss in own if SOFT_END in miss.constraint}:
        notes.append(
            f"The connection of {len(homes):,} household(s) is too small for every device to end "
            "where it began, so they end as near as they can. The shortfalls list them."
        )
    return notes


def relaxed(fleet: Fleet, shortfalls: Sequence[Shortfall]) -> Fleet:
    """Loosen each constraint of a ``playable`` fleet by exactly what its household misses."""
    missed: dict[str, list[Shortfall]] = {}
    for miss in of_households(shortfalls):
        name = table_of(miss.constraint) or _LIMITS[Constraint(miss.constraint)]
        missed.setdefault(name, []).append(miss)
    return changed(fleet, **{name: _loosened(fleet, name, own) for name, own in missed.items()})


def _loosened(fleet: Fleet, name: str, misses: list[Shortfall]) -> object:
    if name in KINDS:
        return KINDS[name].loosened(getattr(fleet, name), misses, fleet)
    if name == "custom_loads":
        loads = list(fleet.custom_loads)
        for miss in misses:
            loads[miss.device or 0] = loads[miss.device or 0]._loosened(miss)
        return tuple(loads)
    row_of = int if fleet.ids is None else {id_: n for n, id_ in enumerate(fleet.ids)}.get
    limit = full(getattr(fleet, name), fleet.households, fleet.slots)
    for miss in misses:
        limit[row_of(miss.household), miss.slot] += miss.kwh / fleet.slot_hours
    return frozen(limit)
