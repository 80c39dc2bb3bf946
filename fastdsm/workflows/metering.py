"""What the meters would have read on a past day, with its devices scheduled and without."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.api import solve
from fastdsm.errors import Routine
from fastdsm.model.baseline import unscheduled_day, unscheduled_load
from fastdsm.model.checks import Floats, by_slot
from fastdsm.model.costs import fuel_and_wear
from fastdsm.model.fleet import Fleet
from fastdsm.model.settlement import Settlement
from fastdsm.model.solution import Solution
from fastdsm.workflows.earlier import device_flows
from fastdsm.workflows.results import PenaltyRule

DESCRIPTION = Routine(
    "A home's metered load is its real demand plus the flows that were planned for its devices, "
    "less its real solar power, which is curtailed as planned and at the export limit. A missing "
    "reading counts as its forecast."
)


@dataclass(frozen=True, eq=False)
class Truth:
    """What a day's homes really used and generated, with NaN for gaps.

    ``netted_kwh`` is what they both drew and exported within a slot, which no device changes.
    """

    used_kwh: Floats
    generated_kwh: Floats | None
    netted_kwh: Floats | None


@dataclass(frozen=True, eq=False)
class Metered:
    """A plan, the bills for its simulated readings, and each home's fuel and wear."""

    plan: Solution
    bills: Settlement
    fuel_and_wear: Floats

    @property
    def peak_kw(self) -> Floats:
        """Each home's highest reading."""
        read = ~self.bills.missing
        return self.bills.billed_kwh.max(axis=1, where=read, initial=0) / self.plan.fleet.slot_hours


def as_scheduled(plan: Solution, truth: Truth, rule: PenaltyRule) -> Metered:
    """Bill a plan for what its meters would have read."""
    fleet = plan.fleet
    kwh = truth.used_kwh + device_flows(plan)
    if (sun := _sunshine(fleet, truth.generated_kwh)) is not None:
        room = np.maximum(kwh + by_slot(fleet.export_limit_kw) * fleet.slot_hours, 0)
        kwh -= np.clip(sun - plan.curtailed_kwh, 0, room)
    return Metered(plan, rule.bill(plan, kwh, truth.netted_kwh), fuel_and_wear(plan))


def as_unscheduled(
    plan: Solution, truth: Truth, paid_peak_kw: Floats, rule: PenaltyRule
) -> Metered:
    """Bill the same day with no device scheduled, at the prices that it would have had."""
    fleet = plan.fleet
    idle = solve(
        Fleet(unscheduled_load(plan), fleet.slot_hours, paid_peak_kw=paid_peak_kw), plan.market
    )
    gaps, sun = np.isnan(truth.used_kwh), _sunshine(fleet, truth.generated_kwh)
    demand = np.where(gaps, fleet.demand_kwh, truth.used_kwh)
    kwh, own_cost = unscheduled_day(plan, demand_kwh=demand, solar_kwh=sun)
    kwh[gaps] = np.nan
    return Metered(idle, rule.bill(idle, kwh, truth.netted_kwh), own_cost)


def _sunshine(fleet: Fleet, generated: Floats | None) -> Floats | None:
    if generated is None or fleet.solar_kwh is None:
        return None
    return np.where(np.isnan(generated), fleet.solar_kwh, generated)
