"""All that a plan's report needs to know of its households, as sums that add across parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import of_households
from fastdsm.model.checks import Array, Floats, row_blocks
from fastdsm.model.costs import Costs
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Solution
from fastdsm.model.summary import PlanTotals
from fastdsm.report.devices import Label, States, Usage, by_label, states_of
from fastdsm.report.savings import Savings
from fastdsm.report.sums import Additive, added

_SHORTFALLS_KEPT = 20


@dataclass(frozen=True, eq=False)
class GroupPeaks(Additive):
    """Some homes' own peaks added up, and their load in each slot: unscheduled, then planned."""

    households: int
    own_kw: Floats
    load_kwh: Floats


@dataclass(frozen=True, eq=False)
class Digest:
    """``a + b`` is the digest of both parts.

    ``charges`` has each part of the cost, unscheduled and planned. ``unscheduled_flow_kwh`` has a
    row for each node of the grid.
    """

    totals: PlanTotals
    unscheduled_price: Floats
    band_kwh: Floats
    curtailed_kwh: float
    unscheduled_flow_kwh: Floats
    usage: dict[Label, Usage]
    states: dict[str, States]
    peaks: dict[str, GroupPeaks]
    charges: dict[str, Floats]
    savings: Savings
    largest_shortfalls: tuple[Shortfall, ...]

    @classmethod
    def of(cls, part: Solution, costs: Costs, first_row: int = 0) -> Digest:
        fleet = part.fleet

        def id_of(row: int) -> str:
            return fleet.id_of(row) if fleet.ids else str(first_row + row)

        shortfalls = largest(of_households(part.shortfalls))
        if fleet.ids is None:
            shortfalls = tuple(replace(m, household=id_of(int(m.household))) for m in shortfalls)
        labelled = list(by_label(part))
        members = _groups({label.text: rows for label, rows, _ in labelled}, fleet.households)
        unscheduled = costs.unscheduled_load_kwh
        loads, imported = _sum_loads(unscheduled, part.load_kwh, list(members.values()))
        own_kw = np.stack([costs.unscheduled_peak_kw, costs.peak_kw])
        return cls(
            totals=PlanTotals.of(part, unscheduled),
            unscheduled_price=costs.unscheduled_price,
            band_kwh=part.band_kwh.sum(axis=0),
            curtailed_kwh=float(part.curtailed_kwh.sum()),
            unscheduled_flow_kwh=fleet.grid.flow_kwh(unscheduled) if fleet.grid else np.zeros(0),
            usage={label: usage for label, _, usage in labelled},
            states=states_of(part),
            peaks={
                name: GroupPeaks(int(mask.sum()), own_kw[:, mask].sum(axis=1), load)
                for (name, mask), load in zip(members.items(), loads, strict=True)
            },
            charges=_charges(costs, imported @ per_slot(part.market, fleet.slots).import_fee),
            savings=Savings.of(costs.before, costs.after, members, id_of, first_row),
            largest_shortfalls=shortfalls,
        )

    def __add__(self, other: Digest) -> Digest:
        return Digest(
            totals=self.totals + other.totals,
            unscheduled_price=self.unscheduled_price,
            band_kwh=self.band_kwh + other.band_kwh,
            curtailed_kwh=self.curtailed_kwh + other.curtailed_kwh,
            unscheduled_flow_kwh=self.unscheduled_flow_kwh + other.unscheduled_flow_kwh,
            usage=added(self.usage, other.usage),
            states=added(self.states, other.states),
            peaks=added(self.peaks, other.peaks),
            charges=added(self.charges, other.charges),
            savings=self.savings + other.savings,
            largest_shortfalls=largest(self.largest_shortfalls + other.largest_shortfalls),
        )


def largest(shortfalls: Sequence[Shortfall]) -> tuple[Shortfall, ...]:
    """Return the worst slot of each of the constraints that are missed by the most."""
    worst: dict[object, Shortfall] = {}
    for miss in sorted(shortfalls, key=lambda miss: -miss.kwh):
        worst.setdefault((miss.household, miss.constraint, miss.device), miss)
    return tuple(worst.values())[:_SHORTFALLS_KEPT]


def _groups(owners: dict[str, Array], households: int) -> dict[str, Array]:
    """Return masks that put every household in exactly one group."""
    owns = {name: np.bincount(rows, minlength=households) > 0 for name, rows in owners.items()}
    kinds = sum(owns.values(), np.zeros(households, np.int8))
    single = {name: mask & (kinds == 1) for name, mask in owns.items()}
    groups = {"No devices": kinds == 0, **single, "Several kinds": kinds > 1}
    return {name: mask for name, mask in groups.items() if mask.any()}


def _sum_loads(before: Floats, after: Floats, groups: list[Array]) -> tuple[Floats, Floats]:
    """Return each group's load, and all that the homes import, in each slot of both days."""
    slots = after.shape[1]
    loads, imported = np.zeros((len(groups), 2, slots)), np.zeros((2, slots))
    for rows in row_blocks(*after.shape):
        both = np.stack([before[rows], after[rows]])
        imported += np.maximum(both, 0).sum(axis=1)
        for load, mask in zip(loads, groups, strict=True):
            load += both[:, mask[rows]].sum(axis=1)
    return loads, imported


def _charges(costs: Costs, fees: Floats) -> dict[str, Floats]:
    def both(before: Floats, after: Floats) -> Floats:
        return np.array([before.sum(), after.sum()])

    extras = {
        "Import fee": fees,
        "Peak charge": both(costs.unscheduled_peak_charge, costs.peak_charge),
        "Congestion": both(np.zeros(0), costs.congestion_charge),
    }
    return {
        "Energy": both(costs.unscheduled_bill, costs.bill) - sum(extras.values()),
        **extras,
        "Fuel and wear": both(costs.unscheduled_fuel_and_wear, costs.fuel_and_wear),
    }
