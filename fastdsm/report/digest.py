"""All that a plan's report needs to know of its households, as sums that add across parts."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.costs import Costs
from fastdsm.model.fleet import DEVICE_TABLES, Fleet
from fastdsm.model.solution import Solution
from fastdsm.model.summary import PlanTotals
from fastdsm.report.savings import Savings

_SHORTFALLS_KEPT = 20


@dataclass(frozen=True, eq=False)
class Digest:
    """``a + b`` is the digest of both parts. ``kwh`` holds per-slot totals by name."""

    totals: PlanTotals
    unscheduled_price: Floats
    kwh: dict[str, Floats]
    counts: Counter[str]
    savings: Savings
    largest_shortfalls: tuple[Shortfall, ...]

    @classmethod
    def of(cls, part: Solution, costs: Costs, first_row: int = 0) -> Digest:
        fleet = part.fleet

        def id_of(row: int) -> str:
            return fleet.id_of(row) if fleet.ids else str(first_row + row)

        shortfalls = _largest(part.shortfalls)
        if fleet.ids is None:
            shortfalls = tuple(replace(m, household=id_of(int(m.household))) for m in shortfalls)
        owners = _owners(fleet)
        counts = Counter({name: len(getattr(fleet, name) or ()) for name in DEVICE_TABLES})
        counts.update(custom_loads=len(fleet.custom_loads), solar=len(owners["Solar"]))
        members = _groups(owners, fleet.households)
        return cls(
            totals=PlanTotals.of(part),
            unscheduled_price=costs.unscheduled_price,
            kwh=_slot_totals(part),
            counts=counts,
            savings=Savings.of(costs.before, costs.after, members, id_of, first_row),
            largest_shortfalls=shortfalls,
        )

    def __add__(self, other: Digest) -> Digest:
        return Digest(
            totals=self.totals + other.totals,
            unscheduled_price=self.unscheduled_price,
            kwh={name: values + other.kwh[name] for name, values in self.kwh.items()},
            counts=self.counts + other.counts,
            savings=self.savings + other.savings,
            largest_shortfalls=_largest(self.largest_shortfalls + other.largest_shortfalls),
        )


def _largest(shortfalls: tuple[Shortfall, ...]) -> tuple[Shortfall, ...]:
    return tuple(sorted(shortfalls, key=lambda miss: -miss.kwh)[:_SHORTFALLS_KEPT])


def _slot_totals(part: Solution) -> dict[str, Floats]:
    fleet, batteries = part.fleet, part.batteries
    nothing = np.zeros((0, fleet.slots))
    capacity = 0.0 if fleet.batteries is None else fleet.batteries.capacity_kwh.sum()
    arrays = {
        "band": part.band_kwh,
        "solar": nothing if fleet.solar_kwh is None else fleet.solar_kwh,
        "curtailed": part.curtailed_kwh,
        "charge": batteries.charge_kwh,
        "discharge": batteries.discharge_kwh,
        "stored": batteries.stored_kwh,
        "capacity": np.full((1, fleet.slots), capacity),
        "generated": part.generators.output_kwh,
        "flexible": part.flexible_loads.energy_kwh,
        "custom": np.vstack([nothing, *(load.energy_kwh for load in part.custom_loads)]),
    }
    return {name: values.sum(axis=0) for name, values in arrays.items()}


def _owners(fleet: Fleet) -> dict[str, Array]:
    """Return the rows of the households that own each kind of device."""
    nobody = np.zeros(0, np.int64)
    batteries, cars = nobody, nobody
    if (table := fleet.batteries) is not None:
        drain = np.zeros(len(table)) if table.drain_kwh is None else table.drain_kwh
        drives = by_slot(drain).max(axis=1) > 0
        batteries, cars = table.household[~drives], table.household[drives]
    return {
        "Battery": batteries,
        "Car": cars,
        "Generator": getattr(fleet.generators, "household", nobody),
        "Flexible load": getattr(fleet.flexible_loads, "household", nobody),
        "Solar": nobody if fleet.solar_kwh is None else np.flatnonzero(fleet.solar_kwh.any(axis=1)),
        "Custom load": np.array([load.household for load in fleet.custom_loads], np.int64),
    }


def _groups(owners: dict[str, Array], households: int) -> dict[str, Array]:
    """Return masks that put every household in exactly one group."""
    owns = {name: np.bincount(rows, minlength=households) > 0 for name, rows in owners.items()}
    kinds = np.sum(list(owns.values()), axis=0)
    single = {name: mask & (kinds == 1) for name, mask in owns.items()}
    return {"No devices": kinds == 0, **single, "Several kinds": kinds > 1}
