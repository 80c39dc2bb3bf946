"""What a household pays besides the price of its energy, with a plan and without one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import congestion_charges
from fastdsm.model.market import Market
from fastdsm.model.solution import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs:
    """A plan beside its unscheduled day.

    The price is per slot, the load per household and slot, and the rest per household. The peak and
    congestion charges are parts of the bills. The unscheduled day pays no congestion price.
    """

    bill: Floats
    fuel_and_wear: Floats
    peak_kw: Floats
    peak_charge: Floats
    congestion_charge: Floats
    unscheduled_load_kwh: Floats
    unscheduled_price: Floats
    unscheduled_bill: Floats
    unscheduled_fuel_and_wear: Floats
    unscheduled_peak_kw: Floats
    unscheduled_peak_charge: Floats

    @property
    def before(self) -> Floats:
        return self.unscheduled_bill + self.unscheduled_fuel_and_wear

    @property
    def after(self) -> Floats:
        return self.bill + self.fuel_and_wear

    @property
    def saving(self) -> Floats:
        return self.before - self.after


def fuel_and_wear(plan: Solution) -> Floats:
    """Return what each household's devices cost to run."""
    fleet = plan.fleet
    cost = np.zeros(fleet.households)
    for kind, table in fleet.tables():
        own = kind.own_cost(table, getattr(plan, kind.name))
        cost += np.bincount(table.household, own, fleet.households)
    return cost


def peak_kw(fleet: Fleet, load_kwh: Floats) -> Floats:
    """Return each household's highest mean power over a slot, or 0 if it never draws."""
    return np.maximum(load_kwh.max(axis=1), 0) / fleet.slot_hours


def charge_on_peaks(fleet: Fleet, market: Market, peaks_kw: Floats) -> Floats:
    """Return what each household pays for the part of its peak that it has not paid for yet."""
    return market.peak_charge * np.maximum(peaks_kw - fleet.paid_peak_kw, 0)


def peak_charges(fleet: Fleet, market: Market, load_kwh: Floats) -> Floats:
    """Return each household's peak charge on its row of ``load_kwh``."""
    if not market.peak_charge:
        return np.zeros(fleet.households)
    return charge_on_peaks(fleet, market, peak_kw(fleet, load_kwh))


def congestion_paid(plan: Solution, load_kwh: Floats) -> Floats:
    """Return each household's charge on its row of ``load_kwh`` at the congestion prices."""
    if plan.fleet.grid is None or plan.grid is None:
        return np.zeros(plan.fleet.households)
    return congestion_charges(plan.fleet.grid, plan.grid.congestion_price, load_kwh)
