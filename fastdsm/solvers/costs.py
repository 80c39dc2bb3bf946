"""Bill the unscheduled day as a plan is billed: at its own worst case, in the same market."""

from __future__ import annotations

import numpy as np

from fastdsm.model import costs
from fastdsm.model.baseline import unscheduled_blocks
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Solution
from fastdsm.model.summary import PlanTotals
from fastdsm.solvers.block import Totals
from fastdsm.solvers.threads import ThreadPool
from fastdsm.solvers.worst_case import bill_homes, tariff_of


def costs_of(part: Solution, totals: PlanTotals) -> costs.Costs:
    """Cost the households of ``part``, in a plan whose ``totals`` set the unscheduled price."""
    fleet, market, pool = part.fleet, per_slot(part.market, part.fleet.slots), ThreadPool(1)
    unscheduled = Totals(totals.households, totals.unscheduled_kwh, totals.unscheduled_spread)
    tariff = tariff_of(unscheduled, market)
    bill, running, peak_before = np.empty((3, fleet.households))
    for rows, load, fuel_and_wear in unscheduled_blocks(part):
        bill[rows], running[rows] = bill_homes(load, tariff, pool)[2], fuel_and_wear
        peak_before[rows] = costs.peak_kw(fleet, load)
    peak = costs.peak_kw(fleet, part.load_kwh)
    charge_before = costs.charge_on_peaks(fleet, market, peak_before)
    return costs.Costs(
        bill=part.bill,
        fuel_and_wear=costs.fuel_and_wear(part),
        peak_kw=peak,
        peak_charge=costs.charge_on_peaks(fleet, market, peak),
        congestion_charge=costs.congestion_paid(part, part.load_kwh),
        unscheduled_price=tariff.price,
        unscheduled_bill=bill + charge_before,
        unscheduled_fuel_and_wear=running,
        unscheduled_peak_kw=peak_before,
        unscheduled_peak_charge=charge_before,
    )
