"""The robust plan against the paper's two rivals: naive households, and a bill with no band."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Floats
from fastdsm.model.costs import fuel_and_wear
from fastdsm.model.market import per_slot
from fastdsm.model.settlement import DEFAULT_PENALTY, require_plan, settle
from fastdsm.model.solution import Solution
from fastdsm.solvers.solve import equilibrium
from fastdsm.solvers.worst_case import worst_case

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

RivalPrice = Literal["planned", "worst_case"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """What each household pays under the robust plan and under its rival.

    ``converged`` says that every plan behind the figures passed its certificate.
    """

    robust_cost: Floats
    rival_cost: Floats
    converged: bool

    @property
    def gain(self) -> float:
        """The fleet's saving, as a share of its robust cost. NaN if that cost is zero."""
        robust, rival = self.robust_cost.sum(), self.rival_cost.sum()
        return float((rival - robust) / abs(robust)) if robust else float("nan")


def compare_naive(plan: Solution, **solve_options: Any) -> Comparison:
    """Compare with households that plan as if δ = 0, and are then billed for the worst case.

    Costs are day-ahead bills plus what the devices cost to run. ``solve_options`` go to the solve
    of the naive plan, as in ``fastdsm.solve``.
    """
    require_plan(plan)
    naive = equilibrium(plan.fleet, replace(plan.market, error_budget=0.0), **solve_options)
    billed, assumed = (worst_case(naive.load_kwh, m).bill for m in (plan.market, naive.market))
    other_charges = naive.bill - assumed  # For the peak and for congestion
    return Comparison(
        robust_cost=plan.bill + _running_cost(plan),
        rival_cost=billed + other_charges + _running_cost(naive),
        converged=plan.converged and naive.converged,
    )


def non_robust_bill(
    plan: Solution,
    metered_kwh: ArrayLike,
    under_penalty: ArrayLike = DEFAULT_PENALTY,
    over_penalty: ArrayLike = DEFAULT_PENALTY,
    *,
    price: RivalPrice = "planned",
) -> Floats:
    """Return each household's real-time bill when there is no band and no β (equation 20).

    The paper leaves this bill's price undefined. ``"planned"`` takes b + K·L, which has no margin
    for errors, and ``"worst_case"`` the plan's own price. The rest is as in ``fastdsm.settle``.
    """
    return settle(_without_band(plan, price), metered_kwh, under_penalty, over_penalty).bill


def compare_real_time(
    plan: Solution, *, draws: int = 100, seed: int = 0, price: RivalPrice = "planned"
) -> Comparison:
    """Compare the mean real-time bill with ``non_robust_bill``, on the same random days.

    As in the paper's experiment, readings stray from the plan by independent Gaussian errors of
    variance α/N, and neither bill has a β. With κ = √(N/α), the penalties ν and υ are 0.2·κ and
    0.8·κ in the first third of the slots, and the other way round in the rest.
    """
    rival = _without_band(plan, price)
    robust = replace(plan, market=rival.market)
    rng = np.random.default_rng(checks.count(seed, "seed", least=0))
    households, slots = plan.load_kwh.shape
    deviation = np.sqrt(per_slot(plan.market, slots).error_budget / households)
    kappa = np.divide(1, deviation, out=np.zeros(slots), where=deviation > 0)
    under = kappa * np.where(3 * np.arange(slots) < slots, 0.2, 0.8)
    robust_cost, rival_cost = np.zeros((2, households))
    for _ in range(checks.count(draws, "draws")):
        metered = plan.load_kwh + deviation * rng.standard_normal((households, slots))
        robust_cost += settle(robust, metered, under, kappa - under).bill
        rival_cost += settle(rival, metered, under, kappa - under).bill
    return Comparison(robust_cost / draws, rival_cost / draws, plan.converged)


def _without_band(plan: Solution, price: RivalPrice) -> Solution:
    """Return the plan as the non-robust tariff sees it, for ``settle`` to bill."""
    require_plan(plan)
    market = replace(plan.market, deviation_cost=0.0)
    prices = {
        "planned": market.base_price + market.price_slope * plan.load_kwh.sum(axis=0),
        "worst_case": plan.price,
    }
    if price not in list(prices):
        raise InputError(f"price is {price!r}; choose 'planned' or 'worst_case'.")
    return replace(plan, market=market, price=prices[price], band_kwh=np.zeros_like(plan.band_kwh))


def _running_cost(plan: Solution) -> Floats:
    """Return each household's fuel, wear and custom costs."""
    cost = fuel_and_wear(plan)
    for load, schedule in zip(plan.fleet.custom_loads, plan.custom_loads, strict=True):
        cost[load.household] += schedule.x @ (load.q + load.P @ schedule.x / 2)
    return cost
