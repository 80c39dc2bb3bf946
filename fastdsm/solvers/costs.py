"""Bill the unscheduled day as a plan is billed: at its own worst case, in the same market."""

from __future__ import annotations

import numpy as np

from fastdsm.model import costs
from fastdsm.model.baseline import unscheduled_day
from fastdsm.model.checks import row_blocks
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Solution
from fastdsm.model.summary import PlanTotals
from fastdsm.solvers.block import Totals
from fastdsm.solvers.threads import ThreadPool
from fastdsm.solvers.worst_case import bill_homes, tariff_of


def costs_of(part: Solution, totals: PlanTotals | None = None) -> costs.Costs:
    """Cost a plan, or one part of a plan whose ``totals`` set the unscheduled price."""
    fleet, market, pool = part.fleet, per_slot(part.market, part.fleet.slots), ThreadPool(1)
    load, running = unscheduled_day(part)
    totals = totals or PlanTotals.of(part, load)
    unscheduled = Totals(totals.households, totals.unscheduled_kwh, totals.unscheduled_spread)
    tariff = tariff_of(unscheduled, market)
    bill = np.concatenate(
        [bill_homes(load[rows], tariff, pool)[2] for rows in row_blocks(*load.shape)]
    )
    peak, peak_before = costs.peak_kw(fleet, part.load_kwh), costs.peak_kw(fleet, load)
    charge_before = costs.charge_on_peaks(fleet, market, peak_before)
    return costs.Costs(
        bill=part.bill,
        fuel_and_wear=costs.fuel_and_wear(part),
        peak_kw=peak,
        peak_charge=costs.charge_on_peaks(fleet, market, peak),
        congestion_charge=costs.congestion_paid(part, part.load_kwh),
        unscheduled_load_kwh=load,
        unscheduled_price=tariff.price,
        unscheduled_bill=bill + charge_before,
        unscheduled_fuel_and_wear=running,
        unscheduled_peak_kw=peak_before,
        unscheduled_peak_charge=charge_before,
    )
