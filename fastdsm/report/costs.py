"""What each household pays under a plan, and would have paid with nothing scheduled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.baseline import unscheduled_blocks
from fastdsm.model.checks import Floats
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Solution
from fastdsm.model.summary import PlanTotals


@dataclass(frozen=True, eq=False)
class Costs:
    """``unscheduled_price`` is per slot, and the others are per household."""

    unscheduled_price: Floats
    unscheduled_bill: Floats
    fuel_and_wear: Floats

    @classmethod
    def of(cls, part: Solution, totals: PlanTotals) -> Costs:
        """Cost the households of ``part``, in a plan whose ``totals`` set the price.

        The unscheduled day is billed as the plan is: at its own worst case, in the same market.
        """
        from fastdsm.solvers.worst_case import slot_worst_case  # Reading a plan needs no Numba.

        market = per_slot(part.market, part.fleet.slots)
        worst = slot_worst_case(
            totals.households, totals.unscheduled_kwh, totals.unscheduled_spread, market
        )
        bill = np.empty(part.fleet.households)
        for rows, load in unscheduled_blocks(part):
            error = worst.ratio * (worst.price / market.price_slope + load)
            bill[rows] = (
                np.einsum("nh,h->n", load + error, worst.price)
                + np.einsum("nh,nh,h->n", error, error, market.deviation_cost)
                + np.einsum("nh,h->n", np.maximum(load, 0), market.import_fee)
            )
        return cls(worst.price, bill, _fuel_and_wear(part))


def _fuel_and_wear(part: Solution) -> Floats:
    fleet = part.fleet
    cost = np.zeros(fleet.households)
    if (batteries := fleet.batteries) is not None:
        wear = batteries.wear_cost * part.batteries.discharge_kwh.sum(axis=1)
        cost += np.bincount(batteries.household, wear, fleet.households)
    if (generators := fleet.generators) is not None:
        fuel = generators.fuel_cost * part.generators.output_kwh.sum(axis=1)
        cost += np.bincount(generators.household, fuel, fleet.households)
    return cost
