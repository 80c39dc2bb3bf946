"""The households of one part of a plan that are exported, with their devices and prices."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastdsm.model.adjustments import of_households
from fastdsm.model.checks import Array, Floats
from fastdsm.model.devices import Kind
from fastdsm.model.grid import path_prices
from fastdsm.model.solution import Solution


@dataclass(frozen=True, eq=False)
class NamedSchedules:
    """The exported devices of one kind, or the custom loads. Arrays have a row for each."""

    kind: Kind[Any, Any] | None
    rows: Array  # In the kind's table
    household: Array  # As rows of the part
    names: list[str]
    drawn_kwh: Floats
    state: Floats | None  # The level or temperature at each slot's end


@dataclass(frozen=True, eq=False)
class Homes:
    """``ids`` has an entry for each household of ``part``, and ``rows`` are those to export."""

    part: Solution
    ids: list[str]
    rows: Array

    @classmethod
    def of(cls, part: Solution, first_row: int, wanted: Collection[str] | None) -> Homes:
        """Households without ids are known by their row numbers in the whole plan."""
        fleet = part.fleet
        ids = list(fleet.ids or map(str, range(first_row, first_row + fleet.households)))
        return cls(part, ids, np.flatnonzero([wanted is None or id_ in wanted for id_ in ids]))

    def devices(self) -> list[NamedSchedules]:
        """The devices of every kind that these homes have."""
        every = [self.devices_of(kind, table) for kind, table in self.part.fleet.tables()]
        if loads := self.part.fleet.custom_loads:
            owners = np.array([load.household for load in loads])
            drawn = np.array([schedule.energy_kwh for schedule in self.part.custom_loads])
            rows = np.flatnonzero(np.isin(owners, self.rows))
            names = _named(owners[rows], [""] * rows.size, "custom load")
            every.append(NamedSchedules(None, rows, owners[rows], names, drawn[rows], None))
        return [devices for devices in every if devices.rows.size]

    def devices_of(self, kind: Kind[Any, Any], table: Any) -> NamedSchedules:
        schedule = getattr(self.part, kind.name)
        rows = np.flatnonzero(np.isin(table.household, self.rows))
        owners = table.household[rows]
        names = _named(
            owners, [""] * rows.size if table.name is None else table.name[rows], kind.words
        )
        state = None if kind.state_field is None else getattr(schedule, kind.state_field)[rows]
        return NamedSchedules(kind, rows, owners, names, kind.drawn_kwh(schedule)[rows], state)

    def falling_short(self) -> list[str]:
        """The ids of those that miss a constraint."""
        short = {miss.household for miss in of_households(self.part.shortfalls)}
        return [self.ids[row] for row in self.rows if self.part.fleet.id_of(row) in short]

    def node(self, row: int) -> int:
        """A household's node of the grid, or -1."""
        grid = self.part.fleet.grid
        return -1 if grid is None else int(grid.node[row])

    @cached_property
    def congestion_price(self) -> Floats:
        """What a household pays for congestion in each slot, by its ``node``."""
        nodes, result = self.part.fleet.grid, self.part.grid
        if nodes is None or result is None:
            return np.zeros((1, self.part.fleet.slots))
        return path_prices(nodes, result.congestion_price)


def _named(owners: Array, given: Iterable[str], words: str) -> list[str]:
    """Call a device without a name by its place among those of its home, as "battery 2"."""
    pairs = list(zip(owners.tolist(), given, strict=True))
    taken, unnamed, names = set(pairs), Counter[int](), []
    for owner, name in pairs:
        while not name:
            unnamed[owner] += 1
            if (owner, free := f"{words} {unnamed[owner]}") not in taken:
                name = free
        names.append(name)
    return names
